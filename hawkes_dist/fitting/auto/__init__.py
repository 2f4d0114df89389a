"""Choosing a whole model by trials on some of the events, which are judged on the rest."""
