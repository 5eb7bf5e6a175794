"""The calls that people use most, each with what it needs made beforehand."""

from collections.abc import Callable
from functools import partial
from typing import Any

from torch import Tensor

import hashgnn

Ready = Callable[[], Any]


def _lists(x: Tensor | None, edges: Tensor) -> Ready:
    fitted = hashgnn.LinkPredictor().fit(None, edges)
    fitted.recommend(0)  # Builds the tables.
    return partial(fitted.recommend, [*range(min(1000, int(edges.max())))])


def _nodes(x: Tensor | None, edges: Tensor) -> Ready:
    """Four classes that follow the structure, for a tenth of the nodes."""
    y = hashgnn.FastRP(4)(None, edges, num_nodes=None if x is None else len(x)).argmax(1)
    known = (y.new_ones(len(y)).cumsum(0) % 10) == 0
    return lambda: hashgnn.NodePredictor().fit(x, edges, y, known).predict()


# Given features or None, and edges, each returns the call that is to be measured.
HEADLINE: dict[str, Callable[[Tensor | None, Tensor], Ready]] = {
    "HashGNN()": lambda x, edges: partial(hashgnn.HashGNN(), x, edges),
    "SpectralSketch()": lambda x, edges: partial(hashgnn.SpectralSketch(), x, edges),
    "HopSketch()": lambda x, edges: partial(hashgnn.HopSketch(), x, edges),
    "knn_graph, floats": lambda x, edges: partial(hashgnn.knn_graph, hashgnn.FastRP()(x, edges)),
    "knn_graph, ids": lambda x, edges: partial(hashgnn.knn_graph, hashgnn.HashGNN()(x, edges)),
    "LinkPredictor().fit": lambda x, edges: partial(hashgnn.LinkPredictor().fit, None, edges),
    "recommend, 1,000 nodes": _lists,
    "NodePredictor().fit and predict": _nodes,
}
