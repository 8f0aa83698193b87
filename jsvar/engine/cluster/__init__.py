"""Sharing work with the workers of a Dask cluster, which may come and go.

`cluster` knows the workers, `pool` hands them tasks, and `rounds` makes a search's tasks. `own`
starts a cluster among the processes of a launcher. Dask is imported only where a cluster is used.
"""
