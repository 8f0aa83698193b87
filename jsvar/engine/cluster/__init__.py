"""Several processes on one search: how they find each other, and share its rounds."""
