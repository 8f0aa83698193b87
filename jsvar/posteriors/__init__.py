"""From a table to a reduced-form posterior, with one file for each prior."""
