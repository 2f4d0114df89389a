"""The sweep target by target, for long dense rows of α."""
