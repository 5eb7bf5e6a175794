"""How good the results are, on real data."""
