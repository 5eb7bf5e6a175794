"""An emulator for the PTX that Triton emits. It knows nothing of hashgnn."""
