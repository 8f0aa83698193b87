#!/usr/bin/env python
"""Take the Slurm templates, mpirun and dask-jobqueue through their paces, on one machine.

    sudo apt-get install slurm-wlm openmpi-bin mpich iproute2
    .venv/bin/pip install dask-jobqueue
    sudo .venv/bin/python scripts/rehearse.py

Everything runs in namespaces of its own, whose only network is loopback, and ends with the script.
"""

from rehearsal.scenes import main

if __name__ == "__main__":
    main()
