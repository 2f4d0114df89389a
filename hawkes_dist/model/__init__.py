"""Parameters, penalties and the saved format."""
