"""The k-nearest-neighbour graph: `knn_graph`, and the search strategies that it chooses among."""
