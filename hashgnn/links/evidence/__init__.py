"""The features of a pair of nodes. Each kind has a file, and `snapshot` combines them."""
