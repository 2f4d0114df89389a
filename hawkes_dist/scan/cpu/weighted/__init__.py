"""The sweep for events that have marks or are not all scored, and for long mixtures."""
