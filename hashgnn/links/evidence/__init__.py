"""Evidence: the features of node pairs. Each group has a file, and `snapshot` combines them."""
