"""Concave fits on rows of features, which stay on the workers that made them."""
