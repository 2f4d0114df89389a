"""The CPU backend: sweeps compiled by Numba."""
