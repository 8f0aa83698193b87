"""A file to dated columns: its format, its layout, and the rules that layouts share."""
