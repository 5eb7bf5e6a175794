"""`NodePredictor`: sketches and known labels as evidence, and a small head that weighs them."""
