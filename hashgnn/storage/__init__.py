"""Files at the level of bytes: atomic writes, the container format, and tensors on disk."""
