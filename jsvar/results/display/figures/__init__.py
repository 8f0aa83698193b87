"""Figures. Importing any module here imports Matplotlib, so do it only when a figure is wanted."""
