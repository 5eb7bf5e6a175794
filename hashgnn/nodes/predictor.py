"""`NodePredictor`."""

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
    """Node classification and regression from some known labels, with nothing to tune.

    The evidence is `SpectralSketch`, `HopSketch`, and the known labels around a node along each
    relation. Ridge regressions and two small networks read it, and cross-validation on the training
    labels decides how far to trust each. No node hears its own label, and a training node is
    predicted by models that were not trained on it.

    Args:
        dim: The length of each of the two sketches.
        seed: Chooses the projections, the folds and the networks' start.

    Shapes:
        `fit` takes `x` `[N, d]`, edges `[2, E]` and `y` `[N]` or `[N, C]`. `predict` gives the
        shape of `y`, and `predict_proba` float32 `[N, C]`.

    Example:
        >>> import torch, hashgnn
        >>> edge_index = torch.tensor([[0, 1, 2, 3, 4, 5], [1, 2, 0, 4, 5, 3]])  # Two triangles.
        >>> y = torch.tensor([0, -1, -1, 1, -1, -1])
        >>> hashgnn.NodePredictor().fit(None, edge_index, y).predict([1, 2, 4, 5])
        tensor([0, 0, 1, 1])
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
            x: Features in any form that `HopSketch` takes, or None; NaN is a missing value. Or a
                PyG `Data` or `HeteroData`, which supplies every argument that is left None.
            edge_index: `[2, E]`, or a dict by edge type. Edges that are listed one way only are
                directed.
            y: Integer classes `[N]`, with -1 for unknown. Or a bool matrix `[N, C]` for several
                classes a node. Or floats `[N]` or `[N, C]` to regress on, with NaN for unknown.
            train_mask: The nodes whose labels may be read, as a mask or as numbers. By default
                these are all, except for rows of a bool matrix that have no class.
            edge_weight: `[E]`, not negative.
            edge_type: Integer `[E]`, the relation of each edge.
            num_nodes: N, where neither `x` nor `y` shows it.
            node_type: The type to label in a heterogeneous graph. By default the one that has `y`.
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
        """A predictor with what this one has learned, on a newer graph or with newer labels.

        The arguments are those of `fit`. Features, edges or labels that are left None stay as they
        were, but a `Data` is a whole graph, and `y` replaces all labels. New nodes are numbered
        after the old ones, unless both graphs have `ids`, as those from `read_graph` do, or `n_id`.

        After a fit with a `train_mask`, the `y` of a newer `Data` is read only if that has a mask
        too, so test labels cannot slip in.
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
        """The likeliest class, the classes more likely than not, or the number, in the form of `y`.

        Args:
            nodes: Node numbers or a mask; by default all.
        """
        return self._fitted().head.target.decisions(self._logits(nodes))

    @eager
    def predict_proba(self, nodes: NodeChoice | None = None) -> Tensor:
        """Calibrated probabilities, float32 `[nodes, C]`. Column c is class c.

        Args:
            nodes: Node numbers or a mask; by default all.
        """
        target = self._fitted().head.target
        if target.kind == "numbers":
            raise InputError(
                "y held floats, which have no probabilities; call predict, or fit on y.long()."
            )
        return target.estimates(self._logits(nodes))

    @eager
    def explain(self, node: int, label: int | None = None, k: int = 5) -> Explanation:
        """Which evidence, and which labelled nodes nearby, spoke for a node's class.

        Each effect is the fall in the class's log-odds, or in the predicted number, when that
        evidence or that node's label is left out. The labels are spread over the whole graph again,
        so on a large graph this takes a while.

        Args:
            node: The node's number.
            label: The class, or the column of `y`, to explain; by default the likeliest.
            k: The most labelled nodes to name.

        Returns:
            A named tuple of `label`; its probability or number, `estimate`; a dict of effects,
            `evidence`; the node numbers `neighbors` `[at most k]`; and their `effects`.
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
        """Cross-validated scores on the training labels, which cost no further training.

        Returns:
            Metrics by name for "nodepredictor"; for "features", a linear model on a node's own
            features, if it has any; and for "majority", or with numbers "mean", which ignores the
            node. Two classes also get "auc" and "ap", with the rarer class as the positive one.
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
        """Store the head, the graph, the features and the training labels in a safetensors file."""
        file.write(path, self._fitted(), {"class_names": self._class_names, "masked": self._masked})

    @classmethod
    def load(cls, path: PathLike, device: torch.device | str = "cpu") -> Self:
        """Open a file that `save` wrote, with its graph on `device`."""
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
