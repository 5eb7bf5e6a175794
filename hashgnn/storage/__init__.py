"""Low-level file handling: atomic writes, the container format, and memory-mapped tensors."""
