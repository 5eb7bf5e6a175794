"""Reading node features and node labels."""
