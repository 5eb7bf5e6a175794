"""Training: hide some links, draw negatives, and fit the network that scores pairs."""
