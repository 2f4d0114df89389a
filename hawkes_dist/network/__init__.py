"""Who excites whom: tests of each pair of nodes, with control of false discoveries."""
