"""What files say about nodes: their features and their labels."""
