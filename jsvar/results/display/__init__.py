"""A result for the eye: text, figures and the report."""
