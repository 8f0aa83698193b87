"""JAX on first use, pytrees, precision, padding, compiling and the cache. It alone imports JAX."""
