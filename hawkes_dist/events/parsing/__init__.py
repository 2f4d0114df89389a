"""Dates and numbers to times. Arrays in memory need this as much as files do."""
