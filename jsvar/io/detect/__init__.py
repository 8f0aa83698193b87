"""The rules that layouts share: where the dates, the names and the figures are."""
