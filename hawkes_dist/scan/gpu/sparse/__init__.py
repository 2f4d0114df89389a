"""The pass over an edge list, whose cost follows the edges."""
