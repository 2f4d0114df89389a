"""The sweep edge by edge, and the search for edges, for wide networks."""
