"""Ranks and the collectives between them. Only `mpi.py` imports mpi4py."""
