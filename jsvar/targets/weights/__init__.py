"""The factors of the target beyond its indicator, with one file for each."""
