"""The sweep in time order, with each source's kernels side by side."""
