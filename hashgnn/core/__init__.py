"""The base layer of the package: `Sets` (CSR rows), hash functions, errors and progress."""
