"""From the user's options to what a fit needs, checked against the events."""
