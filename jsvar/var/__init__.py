"""VAR algebra for one draw, in pure JAX."""
