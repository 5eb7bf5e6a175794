"""What the two predictors share: the scaling of inputs, a small network, and its training."""
