"""Written dates to periods: their spellings, their frequency, and finding one in an index."""
