"""Files and URIs: reading events from them, and the folders that the product writes."""
