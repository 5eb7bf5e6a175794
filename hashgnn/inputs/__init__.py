"""Validation of users' arguments and tensors, and their conversion to what kernels read."""
