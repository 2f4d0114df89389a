"""What a command-line fit leaves on disk: the run folder and its checkpoints."""
