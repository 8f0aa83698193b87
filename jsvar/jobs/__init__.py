"""Resumable work that any number of processes share through one folder, whatever the work is."""
