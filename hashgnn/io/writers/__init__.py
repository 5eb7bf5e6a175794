"""Writing results in formats that other programs read. `export` chooses the format."""
