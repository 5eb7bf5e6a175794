"""What every part builds on: `Sets`, the hash constants, errors and progress."""
