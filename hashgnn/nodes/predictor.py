"""`NodePredictor`, the public estimator for node classification and regression."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any, Self

import torch
from torch import Tensor

from hashgnn.core.eager import eager
from hashgnn.core.errors import InputError
from hashgnn.core.estimator import Cloneable
from hashgnn.inputs.arguments import check_int, check_seed
from hashgnn.inputs.forms import (
    Array,
    EdgesLike,
    EdgeValues,
    FeaturesOrGraph,
    NodeChoice,
    NodeCounts,
)
from hashgnn.inputs.tensors import as_nodes, check_same_device
from hashgnn.nodes import file
from hashgnn.nodes.explain import Explanation, explain
from hashgnn.nodes.labels import Labels, chosen_nodes, read_labels, renamed
from hashgnn.nodes.model import Model
from hashgnn.nodes.problem import Given, Problem, newer_problem, read_problem
from hashgnn.nodes.scores import scores
from hashgnn.storage.atomic import PathLike


class NodePredictor(Cloneable):
    """Semi-supervised node classification and regression, with no hyperparameters to tune.

    Each node is described by its `SpectralSketch`, its `HopSketch`, and the known labels around it
    along each relation. Together these inputs are called the evidence. Ridge regressions and up to
    three small neural networks are trained on the evidence, and cross-validation on the training
    labels decides how much weight each model gets.

    A node's own label is never part of its evidence, and a training node is predicted only by
    models that were not trained on it.

    Args:
        dim: The length of each of the two sketches.
        seed: Seeds the random projections, the cross-validation folds and the networks' training.

    Shapes:
        `fit` takes `x` `[N, d]`, `edge_index` `[2, E]` and `y` `[N]` or `[N, C]`. `predict` returns
        the shape of `y`, and `predict_proba` returns float32 `[N, C]`.

    Examples:
        >>> edge_index = torch.tensor([[0, 1, 2, 3, 4, 5], [1, 2, 0, 4, 5, 3]])  # Two triangles.
        >>> y = torch.tensor([0, -1, -1, 1, -1, -1])  # One known label in each.
        >>> predictor = hashgnn.NodePredictor().fit(None, edge_index, y)
        >>> predictor.predict([1, 2, 4, 5]).tolist()
        [0, 0, 1, 1]
    """

    def __init__(self, dim: int = 256, *, seed: int = 0) -> None:
        self.dim = check_int("dim", dim, 8)
        self.seed = check_seed(seed)
        self._model: Model | None = None
        self._class_names: list[str] | None = None
        self._masked = False  # Whether the labels came with a train_mask.

    def __repr__(self) -> str:
        return f"NodePredictor(dim={self.dim}, seed={self.seed})"

    @eager
    def fit(
        self,
        x: FeaturesOrGraph,
        edge_index: EdgesLike | None = None,
        y: Array | Sequence[float] | None = None,
        train_mask: NodeChoice | None = None,
        *,
        edge_weight: EdgeValues | None = None,
        edge_type: Tensor | None = None,
        num_nodes: NodeCounts | None = None,
        node_type: str | None = None,
    ) -> Self:
        """Learn from the labelled nodes of a graph, and return this predictor.

        Args:
            x: Node features in any form that `HopSketch` takes, or None. NaN marks a missing value.
                It may also be a PyG `Data` or `HeteroData`, which then supplies every argument that
                is left as None.
            edge_index: `[2, E]`, or a dict by edge type. Edges that are listed in only one
                direction are treated as directed.
            y: The labels. For classification, pass integer classes `[N]`, with -1 for unknown. For
                multi-label classification, pass a bool matrix `[N, C]`. For regression, pass floats
                `[N]` or `[N, C]`, with NaN for unknown.
            train_mask: The nodes whose labels may be used, as a bool mask or as node indices. The
                default is all nodes, except those whose row of a bool `y` has no class.
            edge_weight: Non-negative edge weights, `[E]`.
            edge_type: Integer `[E]`, the relation of each edge.
            num_nodes: The number of nodes, if neither `x` nor `y` shows it.
            node_type: The node type to predict labels for, in a heterogeneous graph. The default is
                the type that has `y`.
        """
        given = Given(x, edge_index, y, train_mask, edge_weight, edge_type, num_nodes)
        problem = read_problem(given, node_type)
        stored = given.stored(problem.node_type)
        mask = stored.get("train_mask") if train_mask is None else train_mask
        labels = read_labels(
            stored.get("y") if y is None else y, mask, problem.num_nodes, problem.device
        )
        self._model = Model.fit(problem, labels, self.dim, self.seed)
        names = stored.get("class_names") if y is None else None
        self._class_names, self._masked = names and [*map(str, names)], mask is not None
        return self

    @eager
    def with_graph(
        self,
        x: FeaturesOrGraph = None,
        edge_index: EdgesLike | None = None,
        y: Array | Sequence[float] | None = None,
        train_mask: NodeChoice | None = None,
        *,
        edge_weight: EdgeValues | None = None,
        edge_type: Tensor | None = None,
        num_nodes: NodeCounts | None = None,
    ) -> Self:
        """Return a predictor that applies the trained models to a newer graph or newer labels.

        Nothing is retrained, and this predictor is left unchanged. The arguments are those of
        `fit`. Features, edges or labels that are left as None stay as they were. A `Data` replaces
        the whole graph, and `y` replaces all labels.

        Nodes are matched between the two graphs by their `ids` (as `read_graph` gives them) or
        their `n_id`, if both graphs have those. Otherwise, the old nodes must keep their indices,
        with any new nodes after them.

        If the fit used a `train_mask`, the `y` of a newer `Data` is read only when it comes with a
        mask too, so that test labels cannot leak in.
        """
        model, other = self._fitted(), copy.copy(self)
        given = Given(x, edge_index, y, train_mask, edge_weight, edge_type, num_nodes)
        problem = newer_problem(model.problem, given)
        check_same_device(**{"The predictor": model.problem, "the newer graph": problem})
        labels = self._newer_labels(given, problem)
        try:
            other._model = model.on(problem, labels)
        except InputError as error:  # The fitted HopSketch is what checks the graph.
            raise InputError(str(error).replace("HopSketch", "NodePredictor")) from None
        return other

    @eager
    def predict(self, nodes: NodeChoice | None = None) -> Tensor:
        """Predict the labels of nodes, in the same form as `y`.

        Args:
            nodes: Node indices or a bool mask. The default is all nodes.

        Returns:
            The most probable class of each node. For multi-label classification, a bool matrix of
            the classes with a probability above 0.5. For regression, the predicted values.
        """
        return self._fitted().head.target.decisions(self._logits(nodes))

    @eager
    def predict_proba(self, nodes: NodeChoice | None = None) -> Tensor:
        """Predict calibrated class probabilities. This is not available for regression.

        Args:
            nodes: Node indices or a bool mask. The default is all nodes.

        Returns:
            A float32 tensor `[nodes, C]`, in which column c holds the probability of class c.
        """
        target = self._fitted().head.target
        if target.kind == "numbers":
            raise InputError(
                "y held floats, which have no probabilities; call predict, or fit on y.long()."
            )
        return target.estimates(self._logits(nodes))

    @eager
    def explain(self, node: int, label: int | None = None, k: int = 5) -> Explanation:
        """Explain a node's prediction by the evidence and the nearby labelled nodes behind it.

        The effect of a kind of evidence, or of a nearby node's label, is how far the class's
        log-odds (or the predicted value) falls when it is left out. This propagates the labels over
        the whole graph again, so it takes a while on a large graph.

        Args:
            node: The node's index.
            label: The class, or the column of `y`, to explain. The default is the most probable.
            k: The maximum number of labelled nodes to report.

        Returns:
            A named tuple with five fields. `label` is the class or column that is explained, and
            `estimate` is its probability or predicted value. `evidence` is a dict of the effect of
            each kind of evidence. `neighbors` holds the indices of up to `k` labelled nodes, and
            `effects` holds the effect of each. The greatest effects come first.
        """
        model = self._fitted()
        one = as_nodes("node", node, model.problem.num_nodes, model.problem.device)
        if len(one) != 1:
            raise InputError(f"node names {len(one)} nodes; explain one at a time.")
        node, k = int(one), check_int("k", k)
        columns = model.head.target.columns.tolist()
        if label is None:
            return explain(model, node, int(self._logits(node).argmax()), k)
        if label not in columns:
            raise InputError(
                f"label is {label!r}; choose one that the fit had, such as {columns[0]}."
            )
        return explain(model, node, columns.index(label), k)

    def cv_scores(self) -> dict[str, dict[str, float]]:
        """Return cross-validated scores on the training labels, with no further training.

        Returns:
            A dict from a model's name to its metrics. "nodepredictor" is this predictor. "features"
            is a linear model on the nodes' own features, if there are any. "majority" (or "mean"
            for regression) is a constant prediction. With two classes, the metrics include "auc"
            and "ap", for which the rarer class is the positive one.
        """
        model = self._fitted()
        target, (values, logits, features) = model.head.target, model.validation
        rows = {"nodepredictor": logits, "features": features}
        rows["mean" if target.kind == "numbers" else "majority"] = target.prior.expand_as(logits)
        return {name: scores(target, row, values) for name, row in rows.items() if row is not None}

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The constructor's arguments by name, as `sklearn.clone` reads them."""
        return {"dim": self.dim, "seed": self.seed}

    def save(self, path: PathLike) -> None:
        """Save the trained models, graph, features and training labels to a safetensors file."""
        file.write(path, self._fitted(), {"class_names": self._class_names, "masked": self._masked})

    @classmethod
    def load(cls, path: PathLike, device: torch.device | str = "cpu") -> Self:
        """Load a predictor from a file that `save` wrote, and put it on `device`."""
        model, notes = file.read(path, device)
        predictor = cls(model.hops.dim, seed=model.hops.seed)
        predictor._model = model
        predictor._class_names, predictor._masked = notes["class_names"], notes["masked"]
        return predictor

    def _fitted(self) -> Model:
        if self._model is None:
            raise InputError("This NodePredictor is not fitted; call fit(x, edge_index, y) first.")
        return self._model

    def _logits(self, nodes: NodeChoice | None) -> Tensor:
        model = self._fitted()
        count, device = model.problem.num_nodes, model.problem.device
        if nodes is None:
            return model.logits(torch.arange(count, device=device))
        return model.logits(chosen_nodes("nodes", nodes, count, device))

    def _newer_labels(self, given: Given, problem: Problem) -> Labels | None:
        """The labels that were passed to `with_graph`, or None to keep the old ones."""
        stored = given.stored(problem.node_type)
        mask = stored.get("train_mask") if given.train_mask is None else given.train_mask
        y, names = given.y, None
        if y is None and (mask is not None or not self._masked):
            y, names = stored.get("y"), stored.get("class_names")
        if y is None:
            if given.train_mask is not None:
                raise InputError("A new train_mask needs the labels that it selects; pass y too.")
            return None
        labels = read_labels(y, mask, problem.num_nodes, problem.device)
        if names and self._class_names:
            labels = renamed(labels, [*map(str, names)], self._class_names)
        self._fitted().head.target.check(labels)
        return labels
