"""Checks of a record of events, before any model of it is believed; and the mends that are safe."""
