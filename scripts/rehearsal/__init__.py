"""A Slurm cluster on one machine, and the interruptions that jobs meet on it."""
