"""Parts shared by the link and node predictors' heads: input scaling, an MLP and its training."""
