"""Node and graph classification from sketches."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse
import torch
from numpy.typing import NDArray
from sklearn.metrics import f1_score
from sklearn.model_selection import StratifiedKFold

from hashgnn.core.errors import InputError
from hashgnn.core.hashing import generator
from hashgnn.inputs.arguments import check_choice, check_float, check_int
from hashgnn.io.datasets.collections import Collection
from hashgnn.io.datasets.ogb_sets import package
from hashgnn.io.network import Network
from hashgnn.methods.hop.sketch import HopSketch
from hashgnn.methods.registry import (
    GRAPH_METHODS,
    NODE_METHODS,
    build,
    features_for,
)
from hashgnn.methods.weighting import weigh
from hashgnn.nodes.predictor import NodePredictor
from hashgnn.nodes.scores import ranking_scores
from hashgnn.tasks.classifier import Classifier, Rows, is_large
from hashgnn.tasks.task import Metrics, Trial


@dataclass(frozen=True)
class FeaturesAlone:
    """The baseline that ignores the edges: the features, weighted as in `SpectralSketch`."""

    seed: int = 0

    def __call__(self, x: Any) -> Any:
        features, columns = weigh(x)
        used, rows = columns.as_rows(features).to("cpu").renumbered()
        parts = (part.numpy() for part in (rows.weights_or_ones(), rows.ids, rows.ptr.int()))
        return scipy.sparse.csr_array(tuple(parts), (len(rows), max(1, len(used))))


@dataclass(frozen=True)
class Majority:
    """The baseline that predicts the training nodes' most common classes for every node."""

    seed: int = 0


NODE_CHOICES = NODE_METHODS | {"nodepredictor": NodePredictor}
NODE_CHOICES |= {"features": FeaturesAlone, "majority": Majority}
Odds = Callable[[Rows, Rows], NDArray[Any]]  # (train, test) rows to scores `[test, classes]`.


def _model_and_penalty(
    methods: Any, name: str, settings: Mapping[str, Any], seed: int, c: float
) -> tuple[Any, float]:
    """Build a method, and return it with the SVM's penalty C, whose default is `c`.

    C is listed among the method's settings, so that a grid search can choose it too.
    """
    rest = {key: value for key, value in settings.items() if key != "C"}
    model = build(methods, name, {"seed": seed, **rest})
    return model, check_float("C", settings.get("C", c), 1e-9)


def _svm(rows: int) -> str:
    return "linear SVM on hashed features" if is_large(rows) else "SVM on the sketch kernel"


def _with_inner_split(score: Any, metric: str, train: Rows, test: Rows, seed: int) -> Trial:
    """A trial that validates on a random fifth of the training rows."""
    shuffled = generator(seed, "inner").permutation(train)
    held, kept = np.split(shuffled, [max(1, len(train) // 5)])
    return Trial(lambda: score(kept, held)[metric], partial(score, train, test))


def fit_predictor(model: NodePredictor, network: Network, member: NDArray[np.bool_]) -> None:
    """Fit on the nodes that have a class in `member`, bool `[N, classes]`."""
    counts = member.sum(1)
    y = member if counts.max() > 1 else np.where(counts > 0, member.argmax(1), -1)
    model.fit(network.values, network.graph_with_relations(), y)


class NodeTask:
    """Evaluates node classification on a random split of the labelled nodes.

    `member` is the bool matrix of classes, `[N, classes]`, and `train` is the fraction to train on.
    A test node with k true classes is assigned the k classes that score highest.
    """

    metric = "micro-f1"

    def __init__(self, network: Network, member: NDArray[np.bool_], train: float = 0.5) -> None:
        self.network, self.nodes = network, np.flatnonzero(member.any(1))
        self.member = member[self.nodes][:, member.any(0)]
        self.cut = round(check_float("train", train, 0, 1) * len(self.nodes))
        if not 1 < self.cut < len(self.nodes) or self.member.shape[1] < 2:
            raise InputError(
                f"Training on {self.cut} of {len(self.nodes)} labelled nodes, in "
                f"{self.member.shape[1]} class(es), tests nothing; change the share or the labels."
            )

    @property
    def protocol(self) -> str:
        return (
            f"{self.cut:,} of {len(self.nodes):,} labelled nodes for training; one-vs-rest "
            f"{_svm(len(self.nodes))}, Platt-scaled, or nodepredictor's own head; each node "
            "gets as many labels as it has"
        )

    @property
    def baselines(self) -> list[str]:
        return ["features"] * (self.network.values is not None) + ["majority"]

    def check(self, name: str, settings: Mapping[str, Any]) -> None:
        model, _ = _model_and_penalty(NODE_CHOICES, name, settings, 0, 1)
        if isinstance(model, FeaturesAlone) and self.network.values is None:
            raise InputError("The graph has no features to classify by; pass --features FILE.")

    def trials(self, name: str, settings: Mapping[str, Any], seed: int) -> list[Trial]:
        model, c = _model_and_penalty(NODE_CHOICES, name, settings, seed, 1)
        log_odds = self._log_odds(model, c)

        def score(train: Rows, test: Rows) -> Metrics:
            odds, truth = log_odds(train, test), self.member[test]
            chosen = (-odds).argsort(1).argsort(1) < truth.sum(1, keepdims=True)
            kinds = ("micro", "macro")
            found = {
                f"{k}-f1": float(f1_score(truth, chosen, average=k, zero_division=0)) for k in kinds
            }
            if self.member.shape[1] == 2 and self.member.sum() == len(self.member):
                rare = 1 - int(self.member.sum(0).argmax())
                found |= ranking_scores(truth[:, rare], odds[:, rare] - odds[:, 1 - rare])
            return found

        train, test = np.split(generator(seed, "nodes").permutation(len(self.nodes)), [self.cut])
        return [_with_inner_split(score, self.metric, train, test, seed)]

    def _log_odds(self, model: Any, c: float) -> Odds:
        """A function that trains on some rows and scores each class for others.

        The SVM's scores are log-odds. Those of `Majority` and `NodePredictor` are probabilities.
        """
        network = self.network
        if isinstance(model, Majority):
            return lambda train, test: np.tile(self.member[train].mean(0), (len(test), 1))
        if isinstance(model, NodePredictor):
            return partial(self._predicted, model)
        if isinstance(model, FeaturesAlone):
            classifier = Classifier(model(network.values)[self.nodes])
        else:
            graph = (
                network.graph_with_relations() if isinstance(model, HopSketch) else network.graph
            )
            z = model(features_for(model, network.x, network.values), graph)
            classifier = Classifier([z[torch.from_numpy(self.nodes).to(z.device)]])
        return lambda train, test: classifier.log_odds(train, self.member[train], test, c)

    def _predicted(self, model: NodePredictor, train: Rows, test: Rows) -> NDArray[Any]:
        member = np.zeros((len(self.network.ids), self.member.shape[1]), bool)
        member[self.nodes[train]] = self.member[train]
        fit_predictor(model, self.network, member)
        chances = model.predict_proba(self.nodes[test]).numpy(force=True)
        # The last classes may have had no training node.
        return np.pad(chances, ((0, 0), (0, member.shape[1] - chances.shape[1])))


class GraphTask:
    """Evaluates graph classification by stratified cross-validation, or by OGB's protocol."""

    def __init__(self, graphs: Collection, device: torch.device, folds: int = 10) -> None:
        if graphs.labels is None:
            raise InputError(f"{graphs.name} has no classes; add {graphs.name}_graph_labels.txt.")
        self.graphs, self.labels, self.device = graphs, graphs.labels, device
        self.metric = check_choice(
            f"The metric of {graphs.name}",
            graphs.metric or "accuracy",
            ("accuracy", "acc", "rocauc", "ap"),
        )
        largest = np.unique(self.labels[:, 0], return_counts=True)[1].max()
        self.folds = 1 if graphs.split else check_int("folds", folds, 2, int(largest))

    @property
    def protocol(self) -> str:
        split = (
            "OGB's split and Evaluator"
            if self.graphs.split
            else f"{self.folds}-fold cross-validation"
        )
        return f"{self.graphs.size:,} graphs; {split}; {_svm(self.graphs.size)}"

    def check(self, name: str, settings: Mapping[str, Any]) -> None:
        _model_and_penalty(GRAPH_METHODS, name, settings, 0, 10)

    def trials(self, name: str, settings: Mapping[str, Any], seed: int) -> list[Trial]:
        model, c = _model_and_penalty(GRAPH_METHODS, name, settings, seed, 10)
        score = partial(self._score, Classifier(self.graphs.sketch(model, self.device)), c)
        if split := self.graphs.split:
            on = partial(score, split["train"])
            return [Trial(lambda: on(split["valid"])[self.metric], partial(on, split["test"]))]
        state = int(generator(seed, "folds").integers(2**32))
        folds = StratifiedKFold(self.folds, shuffle=True, random_state=state).split(
            self.labels, self.labels[:, 0]
        )
        return [_with_inner_split(score, self.metric, train, test, seed) for train, test in folds]

    def _score(self, classifier: Classifier, c: float, train: Rows, test: Rows) -> Metrics:
        if self.metric.startswith("acc"):
            found = classifier.predict(train, self.labels[train, 0], test, c)
            return {self.metric: float(np.mean(found == self.labels[test, 0]))}
        margins = classifier.margins(train, self.labels[train], test, c)
        evaluator = package(self.graphs.name).Evaluator(self.graphs.name)
        return {
            self.metric: float(
                evaluator.eval({"y_true": self.labels[test], "y_pred": margins})[self.metric]
            )
        }
