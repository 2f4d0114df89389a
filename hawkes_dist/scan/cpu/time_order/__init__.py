"""The sweep in time order, with the state held at an anchor time."""
