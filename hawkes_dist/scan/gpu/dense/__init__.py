"""The chunked prefix scan, for a dense α."""
