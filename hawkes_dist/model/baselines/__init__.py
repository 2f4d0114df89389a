"""Base rates: a module for each kind, and the coordinates in which they are fitted."""
