"""One reader a file format. Each gives named Arrow columns and knows nothing of events."""
