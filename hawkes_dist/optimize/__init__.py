"""Optimizers. They know nothing of Hawkes processes, and take NumPy arrays or torch tensors."""
