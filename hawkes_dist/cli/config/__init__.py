"""From the words of a command to its typed configuration, and on to the package's options."""
