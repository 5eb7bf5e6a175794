"""Comparing and searching sketches, and turning them into vectors for other tools."""
