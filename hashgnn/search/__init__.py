"""Comparing and searching sketches."""
