"""What users write, strings and tables of signs, to the restrictions that it stands for."""
