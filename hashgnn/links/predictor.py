"""The public interface to link prediction: fitting, scoring pairs and recommending links."""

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
    """Predicts missing or future links from graph sketches, without training a GNN.

    `fit` hides some of the links: one random fold at a time or, if the edges have times, the latest
    links of the whole graph and of each source. On the remaining graph it computes pair features,
    such as walk counts and embedding similarities, for the hidden links and for sampled negatives.
    It then trains a small network to tell the two apart.

    In a pair (u, v), u is called the source and v the target.

    Args:
        dim: The sketch size, a multiple of 8. Each embedding has up to `dim / 4` floats per node.
        num_folds: The number of folds that the links are split into. With more folds, each training
            graph is closer to the whole graph, and fitting takes longer.
        directed: Whether (u, v) and (v, u) are different links. If not, they get the same score.
        seed: Seeds the random projections, the folds, the negatives and the network's initial
            weights.

    Shapes:
        `fit` takes `x` `[N, d]` and edges `[2, M]`. `score` maps pairs `[2, E]` to float32 `[E]`.

    Examples:
        >>> groups = torch.arange(60).split(6)  # Ten cliques of six nodes.
        >>> edge_index = torch.cat([torch.combinations(group) for group in groups]).t()
        >>> predictor = hashgnn.LinkPredictor(dim=64, num_folds=3)
        >>> predictor = predictor.fit(None, edge_index[:, 1:])  # Without the edge (0, 1).
        >>> (predictor.score(torch.tensor([[0, 0], [1, 30]])) > 0).tolist()
        [True, False]
        >>> predictor.recommend([0], k=1)[1].tolist()
        [[1]]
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
            x: The node features: a dense or sparse `[N, d]` matrix, continuous or not; integer
                labels `[N]`; or None. With two node sets, pass a pair of those. It may also be a
                PyG `Data` or `HeteroData`, which then supplies the edges too, with their
                `edge_weight` and their `edge_time` or `time`. A `TemporalData` may be passed here
                or as `edge_index`.
            edge_index: The edges, `[2, M]`. Unless the predictor is `directed`, an edge may be
                listed in one direction or in both.
            num_nodes: The number of nodes, N. For a bipartite graph, pass `(users, items)`, the
                sizes of two node sets that are each numbered from 0. Row 0 of every pair is then a
                user, and row 1 an item.
            edge_weight: Non-negative weights, `[M]`. A weight of 0 marks a pair as known but not
                liked: it does not count as an edge, and is never recommended. For signed ratings,
                pass `ratings.clamp(min=0)`.
            edge_time: The time of each edge, as `[M]` numbers or dates. A pair may occur at many
                times.
            edge_type: The relation of a `HeteroData` to predict. The other relations contribute to
                the pair features. Any that contains nearly all of the predicted links, such as the
                reverse relation, is left out, because it would leak them.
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
        """Return a predictor that applies the trained network to a newer graph, without refitting.

        The graph must be of the same kind as the fitted one: for example, it must have features or
        times exactly if that one had. This predictor does not change.

        The arguments are those of `fit`, and whatever is left as None is kept from the fitted
        graph. `edge_index` replaces the fitted edges. New nodes are numbered after the old ones,
        and may have edges, features or both. If the fitted graph had weights and `edge_weight` is
        not given, fitted edges keep their weights, and new edges get the median weight.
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
        """Score how likely each pair is to be a missing link.

        A score is the log-odds of a link, where there are five random non-links for each link.

        Args:
            edge_label_index: The pairs to score, integer `[2, E]`.
            edge_index: Edges to use in place of the fitted ones. Passing this, `edge_time`, `x`,
                `num_nodes` or `edge_weight` is short for `with_graph(...).score(...)`.
            edge_time: The times of `edge_index`.
            time: The time of each pair, `[E]`, or one time for all. Pair i is scored using only the
                edges before `time[i]`. By default all edges are used.
            x: Node features to use in place of the fitted ones.
            num_nodes: The number of nodes in the newer graph.
            edge_weight: The weights of `edge_index`.

        Returns:
            The scores, float32 `[E]`.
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
        """Recommend the k best new targets for each of some source nodes.

        A node is never offered itself or a target that it was paired with at weight 0. Unless
        `repeats` is set, it is not offered a target that it is already linked to.

        If at most 2,000 targets are allowed, all of them are scored. Otherwise only a shortlist of
        candidates is scored, drawn mainly from each node's neighbourhood. With two node sets,
        `nodes` are users and the result holds items.

        Args:
            nodes: The sources, as node numbers `[Q]` or a mask. By default, every source.
            k: How many targets to return for each source.
            allow: The only targets that may be returned, as node numbers or a mask; or the only
                pairs that may be, `[2, E]`.
            block: Targets or pairs never to return, in the same forms as `allow`.
            repeats: Whether to include targets that a node is already linked to, for events that
                recur, such as repeat purchases.
            pad: The target number that fills a list with fewer than k candidates.

        Returns:
            float32 scores and int64 targets, both `[Q, k]`, best first. Where a node has fewer than
            k candidates, its remaining scores are -inf and its remaining targets are `pad`.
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
        """Recommend targets for one source that is new since the fit, or that has new links.

        This is a fold-in: the source's features are computed from what is already known about its
        neighbours, and the predictor does not change. It is about as quick as `recommend` for one
        node, and the result is close to that of `with_graph` followed by `recommend`.

        Args:
            history: The targets that the source has linked to since the fit, `[H]`, oldest first.
            k: How many targets to return.
            allow: The only targets that may be returned, as node numbers or a mask.
            block: Targets never to return, as node numbers or a mask.
            node: The source's number, if it is in the fitted graph. Its fitted links then count as
                well as `history`.
            edge_weight: The weight of each link in `history`. By default, the median fitted weight.
            repeats: Whether to include targets that the source is already linked to.
            pad: The target number that fills a list with fewer than k candidates.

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
        """Load a predictor from a file that `save` wrote, and put it on `device`."""
        model, settings, edge_type = file.read(path, device)
        predictor = cls(**settings)
        predictor._model, predictor._edge_type = model, edge_type
        return predictor

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Unpickle. The first release's pickles hold `_fit`, which is converted to `_model`."""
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
        """The checked numbers of the sources in `nodes`, or of all sources if it is None."""
        problem = self._fitted().problem
        if nodes is None:
            return torch.arange(len(problem.sources), device=problem.device)
        return as_nodes("nodes", nodes, len(problem.sources), problem.device)

    def _lists(
        self, nodes: Tensor, k: int, allow: Any, block: Any, repeats: bool
    ) -> Iterator[tuple[Tensor, Tensor, Tensor]]:
        return rank(self._fitted(), nodes, k, self._rules(allow, block, repeats))

    def _rules(self, allow: Any, block: Any, repeats: bool) -> Rules:
        """Check `allow` and `block`, and convert them to the problem's node numbering."""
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
    if name == "_Fit":  # The first release's pickles refer to this class.
        from hashgnn.links.version1 import Pickled

        return Pickled
    raise AttributeError(name)
