"""What the compiled sweeps are written with: Numba's options, vectors, exp and log."""
