"""The layer abstraction, and one file for each method built on it."""
