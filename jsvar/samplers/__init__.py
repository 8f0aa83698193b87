"""From a key to one weighted draw, in pure JAX, with one package for each family of methods."""
