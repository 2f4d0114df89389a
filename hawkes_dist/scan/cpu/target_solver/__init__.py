"""Newton's method for each target, on cached rows: see `scan.targets`."""
