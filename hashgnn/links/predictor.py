"""`LinkPredictor`."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence
from typing import Any, Self

import torch
from torch import Tensor

from hashgnn.core.eager import eager
from hashgnn.core.errors import InputError
from hashgnn.core.estimator import Cloneable
from hashgnn.inputs.arguments import check_bits, check_choice, check_int, check_seed
from hashgnn.inputs.edges import EdgeList
from hashgnn.inputs.forms import Array, FeaturesOrGraph, NodeChoice, NodeCounts, Times
from hashgnn.inputs.graph import Graph
from hashgnn.inputs.interactions import Interactions
from hashgnn.inputs.memory import check_memory
from hashgnn.inputs.tensors import as_nodes, is_dense
from hashgnn.inputs.times import check_times, count_before
from hashgnn.links import file
from hashgnn.links.graph.arguments import Given, as_newer, as_pairs, as_problem
from hashgnn.links.graph.node_types import with_inferred_type
from hashgnn.links.graph.problem import Problem, merge_repeats
from hashgnn.links.model import Model
from hashgnn.links.serving.fold_in import as_visit, rank_for
from hashgnn.links.serving.ranking import Rules, rank
from hashgnn.storage.atomic import PathLike


class LinkPredictor(Cloneable):
    """Learned link prediction on sketches, with no message passing to train.

    `fit` hides some links: a fold, or with times the latest of all and of each source. It
    describes them, and negatives, on the graph without them, and trains a small network to tell
    the two apart.

    Args:
        dim: A multiple of 8. Embeddings get up to `dim / 4` floats a node.
        num_folds: More folds make the training graphs more like the whole one, and cost more.
        directed: Whether (u, v) and (v, u) are different links. If not, they have one score.
        seed: Chooses the projections, the folds, the wrong answers and the network's start.

    Shapes:
        `fit` takes `x` `[N, d]` and edges `[2, M]`. `score` maps pairs `[2, E]` to float32 `[E]`.
    """

    def __init__(
        self, dim: int = 1024, num_folds: int = 10, *, directed: bool = False, seed: int = 0
    ) -> None:
        self.dim = check_bits(dim)
        self.num_folds = check_int("num_folds", num_folds, 2)
        self.directed = check_choice("directed", directed, (False, True))
        self.seed = check_seed(seed)
        self._model: Model | None = None
        self._edge_type: Any = None

    def __repr__(self) -> str:
        return f"LinkPredictor({', '.join(f'{k}={v}' for k, v in self._settings().items())})"

    @eager
    def fit(
        self,
        x: FeaturesOrGraph,
        edge_index: Tensor | Graph | Interactions | None = None,
        *,
        num_nodes: NodeCounts | None = None,
        edge_weight: Tensor | None = None,
        edge_time: Times | None = None,
        edge_type: tuple[str, str, str] | str | None = None,
    ) -> Self:
        """Learn from the edges of a graph, and return this predictor.

        Args:
            x: A dense or sparse `[N, d]` matrix, continuous or not; integer labels `[N]`; or None.
                With two node sets, a pair of those. Or a PyG `Data` or `HeteroData`, which also
                gives the edges with their `edge_weight`, and their `edge_time` or `time`. Or a
                `TemporalData`, which may also stand for `edge_index`.
            edge_index: `[2, M]`. Unless `directed`, an edge may be listed one way or both.
            num_nodes: N. Or `(users, items)` for two node sets, each numbered from 0; row 0 of
                every pair is then a user, and row 1 an item.
            edge_weight: `[M]`, not negative. A pair of weight 0 is known but not liked: it is no
                evidence, and is never recommended. For signed ratings pass `ratings.clamp(min=0)`.
            edge_time: `[M]` numbers or dates. A pair may have many events.
            edge_type: The relation of a `HeteroData` to predict. The others are evidence, except
                for any that holds nearly all of its links, as its reverse does.
        """
        given = Given(x, edge_index, num_nodes, edge_weight, edge_time, edge_type)
        return self._learn(given)

    @eager
    def with_graph(
        self,
        x: FeaturesOrGraph = None,
        edge_index: Tensor | Graph | Interactions | None = None,
        *,
        num_nodes: NodeCounts | None = None,
        edge_weight: Tensor | None = None,
        edge_time: Times | None = None,
    ) -> Self:
        """A predictor with what this one has learned, on a newer graph of the same kind.

        The arguments are those of `fit`, and what is left None stays as it was. `edge_index`
        replaces the fitted edges. New nodes are numbered after the old ones, and may have edges,
        features or both. Without `edge_weight`, fitted edges keep their weights, and new ones get
        the median.
        """
        edge_type = self._edge_type if hasattr(x, "node_types") else None
        return self._on(Given(x, edge_index, num_nodes, edge_weight, edge_time, edge_type))

    @eager
    def score(
        self,
        edge_label_index: Tensor,
        edge_index: Tensor | Graph | Interactions | None = None,
        edge_time: Times | None = None,
        time: Times | None = None,
        *,
        x: FeaturesOrGraph = None,
        num_nodes: NodeCounts | None = None,
        edge_weight: Tensor | None = None,
    ) -> Tensor:
        """How likely each pair is to be a missing link, as log-odds against five random non-links.

        Args:
            edge_label_index: Pairs, integer `[2, E]`.
            edge_index: Edges to use in place of the fitted ones. With `edge_time`, `x`,
                `num_nodes` and `edge_weight`, it is short for `with_graph(...).score(...)`.
            edge_time: The times of `edge_index`.
            time: `[E]`, or one for all. Pair i sees only the edges before `time[i]`. By default
                it sees them all.
            x: Newer features.
            num_nodes: The newer number of nodes.
            edge_weight: The weights of `edge_index`.

        Returns:
            float32 `[E]`.
        """
        newer: dict[str, Any] = {
            "num_nodes": num_nodes,
            "edge_weight": edge_weight,
            "edge_time": edge_time,
        }
        changed = any(value is not None for value in (x, edge_index, *newer.values()))
        model = (self.with_graph(x, edge_index, **newer) if changed else self)._fitted()
        pairs, times = (
            as_pairs("edge_label_index", edge_label_index, model.problem),
            model.problem.times,
        )
        if time is None:
            return model.score(pairs)
        if times is None:
            raise InputError(
                "The predictor was fitted without times; drop time, or fit with edge_time."
            )
        moments = count_before(times, check_times("time", time, pairs.size(1)))
        return model.score(pairs, moments.to(pairs.device))

    @eager
    def recommend(
        self,
        nodes: NodeChoice | None = None,
        k: int = 10,
        allow: NodeChoice | None = None,
        block: NodeChoice | None = None,
        *,
        repeats: bool = False,
        pad: int = -1,
    ) -> tuple[Tensor, Tensor]:
        """The best new links of some nodes: never the node itself, or one that it is known with.

        Up to 2,000 allowed targets, all are scored. Beyond that, a shortlist from each node's
        surroundings is. With two node sets, `nodes` are users and the result holds items.

        Args:
            nodes: Node numbers `[Q]` or a mask; by default every source.
            k: How many to return for each.
            allow: The only targets to return, as numbers or a mask; or the only pairs, `[2, E]`.
            block: Targets or pairs never to return, in the same forms.
            repeats: Also return targets that a node is linked to, for events that recur.
            pad: The number that fills a short list.

        Returns:
            float32 scores and int64 targets, both `[Q, k]`, best first. Where a node has fewer
            than k candidates, the rest is -inf and `pad`.
        """
        problem, k = self._fitted().problem, check_int("k", k)
        pad = check_int("pad", pad, -(2**63), 2**63 - 1)
        asked = self._asked(nodes)
        check_memory(12 * len(asked) * k, problem.device, f"{len(asked)} x {k} links", "lower k")
        index = asked.new_empty(len(asked), k)
        scores, done = torch.empty_like(index, dtype=torch.float32), 0
        for found, best, targets in self._lists(asked, k, allow, block, repeats):
            rows = slice(done, done := done + len(found))
            scores[rows], index[rows] = best, targets.masked_fill_(targets < 0, pad)
        return scores, index

    @eager
    def recommend_from(
        self,
        history: Array | Sequence[int],
        k: int = 10,
        allow: NodeChoice | None = None,
        block: NodeChoice | None = None,
        *,
        node: int | None = None,
        edge_weight: Tensor | Sequence[float] | None = None,
        repeats: bool = False,
        pad: int = -1,
    ) -> tuple[Tensor, Tensor]:
        """A list for one source that is new since the fit, or that has new links.

        The source is folded into the graph's tables, which are not rebuilt and do not change. So
        this is about as quick as `recommend` for one node, and close to what `with_graph` gives.

        Args:
            history: The targets that it has linked to since the fit, `[H]`, the oldest first.
            k: How many to return.
            allow: The only targets to return, as numbers or a mask.
            block: Targets never to return, likewise.
            node: Its number, if it is in the fitted graph. It then keeps the links that it has.
            edge_weight: The weight of each of `history`; by default the median of the fit.
            repeats: Also return targets that it is linked to.
            pad: The number that fills a short list.

        Returns:
            float32 scores and int64 targets, both `[k]`, best first.
        """
        model, k = self._fitted(), check_int("k", k)
        pad = check_int("pad", pad, -(2**63), 2**63 - 1)
        if model.version == 1:
            raise InputError("This predictor is too old for that; use with_graph, or fit anew.")
        if is_dense(allow, 2) or is_dense(block, 2):
            raise InputError("The list is for one source; pass allow and block as targets alone.")
        check_memory(12 * k, model.problem.device, f"{k} links", "lower k")
        visit = as_visit(model.problem, history, node, edge_weight)
        scores, targets = rank_for(model, visit, k, self._rules(allow, block, repeats))
        return scores, targets.masked_fill_(targets < 0, pad)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The constructor's arguments by name, as `sklearn.clone` reads them."""
        return self._settings() | {"directed": self.directed}

    def save(self, path: PathLike) -> None:
        """Store the network, the graph and the features in one safetensors file, atomically."""
        file.write(path, self._fitted(), self._settings(), self._edge_type)

    @classmethod
    def load(cls, path: PathLike, device: torch.device | str = "cpu") -> Self:
        """Open a file that `save` wrote, with its graph on `device`."""
        model, settings, edge_type = file.read(path, device)
        predictor = cls(**settings)
        predictor._model, predictor._edge_type = model, edge_type
        return predictor

    def __setstate__(self, state: dict[str, Any]) -> None:
        """The first release pickled its fit under another name."""
        vars(self).update({"directed": False, "_model": None, "_edge_type": None} | state)
        if (fit := vars(self).pop("_fit", None)) is not None:
            from hashgnn.links import version1

            links = merge_repeats(EdgeList(fit.graph.edge_index), symmetric=True).pairs
            problem = Problem((fit.graph.num_nodes,), False, False, links, x=fit.x)
            self._model = version1.Model(problem, fit.head, self.dim, self.seed)

    def _learn(self, given: Given) -> Self:
        problem = with_inferred_type(as_problem(given, self.directed))
        self._model = Model.fit(problem, self.num_folds, self.dim, self.seed)
        self._edge_type = given.edge_type
        return self

    def _on(self, given: Given) -> Self:
        model, other = self._fitted(), copy.copy(self)
        other._model = model.on(as_newer(model.problem, given, raw=model.version == 1))
        return other

    def _settings(self) -> dict[str, Any]:
        settings = {"dim": self.dim, "num_folds": self.num_folds}
        return settings | ({"directed": True} if self.directed else {}) | {"seed": self.seed}

    def _fitted(self) -> Model:
        if self._model is None:
            raise InputError("This LinkPredictor is not fitted; call fit(x, edge_index) first.")
        return self._model

    def _asked(self, nodes: Any) -> Tensor:
        problem = self._fitted().problem
        if nodes is None:
            return torch.arange(len(problem.sources), device=problem.device)
        return as_nodes("nodes", nodes, len(problem.sources), problem.device)

    def _lists(
        self, nodes: Tensor, k: int, allow: Any, block: Any, repeats: bool
    ) -> Iterator[tuple[Tensor, Tensor, Tensor]]:
        return rank(self._fitted(), nodes, k, self._rules(allow, block, repeats))

    def _rules(self, allow: Any, block: Any, repeats: bool) -> Rules:
        problem, allowed, rows = self._fitted().problem, None, {}
        for name, given in (("allow", allow), ("block", block)):
            if is_dense(given, 2):
                rows[name] = problem.by_source(as_pairs(name, given, problem))
            elif given is not None:
                listed = as_nodes(name, given, len(problem.targets), problem.device)
                allowed = problem.mask(problem.targets) if allowed is None else allowed
                named = torch.zeros_like(allowed).index_fill_(
                    0, listed + problem.targets.start, True
                )
                allowed &= named if name == "allow" else ~named
        return Rules(allowed, rows.get("allow"), rows.get("block"), repeats)


def __getattr__(name: str) -> Any:
    if name == "_Fit":  # The first release's pickles name it.
        from hashgnn.links.version1 import Pickled

        return Pickled
    raise AttributeError(name)
