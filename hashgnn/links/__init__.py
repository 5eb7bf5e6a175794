"""`LinkPredictor`: its folds, candidates, pair features and head."""
