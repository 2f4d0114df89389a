"""The components that set the delays from an event to its children."""
