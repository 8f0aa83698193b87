"""The rotation that is uniform given each reduced form: many proposals at one form, then moves."""
