"""The public entry points that join data, workers and solvers."""
