"""The model, the forms that its excitation and base rates take, and its saved format."""
