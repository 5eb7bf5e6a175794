"""Results in other programs' formats. `export` chooses among them."""
