"""Local solvers: each takes an objective from an iterate toward its nearest minimum."""
