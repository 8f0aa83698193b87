"""The published models, which scripts/replicate.py and scripts/examples.py redraw."""
