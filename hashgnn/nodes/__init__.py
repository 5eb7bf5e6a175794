"""The implementation of `NodePredictor`, for node classification and regression.

The "evidence" is the set of input features computed for each node: its sketches, and the known
labels propagated to it over the graph. The "head" is the small trained model that reads them.
"""
