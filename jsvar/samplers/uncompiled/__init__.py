"""The commonest kernels again in batched NumPy, which is done before JAX could compile them.

Each function gives what its kernel gives, to rounding, from the same random numbers. So a search
may change to compiled code at any candidate. The kernels define the method, and the tests hold
these to them.
"""
