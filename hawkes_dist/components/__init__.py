"""The parts of a model as a fit sees them. Each owns some coordinates: see `component`."""
