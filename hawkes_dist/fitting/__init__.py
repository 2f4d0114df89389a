"""From options and events to a fitted model."""
