"""The timings of docs/performance.md. They are not part of the wheel."""
