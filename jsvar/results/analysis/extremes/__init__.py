"""The largest value of c'q over the admissible rotations of one reduced form."""
