"""The components that make up the base rates."""
