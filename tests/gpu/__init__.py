"""The GPU path without a GPU: compiled kernels on an emulator, and calls on a pretend device."""
