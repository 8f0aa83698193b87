"""What the draws can answer, with one file for each question."""
