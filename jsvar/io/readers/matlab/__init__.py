"""A table from the arrays of a .mat file, of any version."""
