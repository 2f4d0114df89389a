"""Actors and their coordinator: the only package that imports Ray."""
