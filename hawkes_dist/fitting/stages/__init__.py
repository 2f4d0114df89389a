"""The stages of a plan: where solvers start, which edges stay, and which fit is kept."""
