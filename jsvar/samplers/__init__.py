"""From a key to one weighted draw, in pure JAX, with one file for each method."""
