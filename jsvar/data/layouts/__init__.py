"""A grid to dated columns, with one file for each layout, and the rules that they share."""
