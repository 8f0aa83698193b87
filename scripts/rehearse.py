#!/usr/bin/env python
"""Take the Slurm templates and mpirun through their interruptions, on a cluster of one machine.

    sudo apt-get install slurm-wlm openmpi-bin iproute2
    sudo .venv/bin/python scripts/rehearse.py

Everything runs in namespaces of its own, whose only network is loopback, and ends with the script.
"""

from rehearsal.scenes import main

if __name__ == "__main__":
    main()
