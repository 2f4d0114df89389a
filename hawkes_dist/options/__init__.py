"""Every option, with its default and its description.

`--help` reads these modules, so they import nothing heavy.
"""
