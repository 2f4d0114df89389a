"""Benchmarks, the paper's experiments and their slow reference methods. None of it is public."""
