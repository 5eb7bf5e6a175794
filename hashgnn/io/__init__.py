"""Reading graphs, and writing and reading sketches."""
