"""What a low-rank part and a product baseline add to an intensity, around any sweep."""
