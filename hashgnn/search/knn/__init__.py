"""Neighbours for every row: `knn_graph`, and the ways of searching that it chooses among."""
