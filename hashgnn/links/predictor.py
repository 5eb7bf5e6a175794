"""`LinkPredictor`."""

from typing import Any, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from hashgnn.core.eager import eager
from hashgnn.core.errors import FileError, InputError
from hashgnn.core.hashing import generator
from hashgnn.core.progress import track
from hashgnn.core.sets import Sets
from hashgnn.inputs.arguments import check_bits, check_int, check_seed
from hashgnn.inputs.edges import check_links
from hashgnn.inputs.features import as_matrix, as_vectors
from hashgnn.inputs.graph import Graph, as_graph
from hashgnn.inputs.tensors import check_ids, check_same_device, check_vector
from hashgnn.links import pair_features
from hashgnn.links.candidates import shortlist
from hashgnn.links.folds import distinct_links, graph_of, make_folds, sample_non_edges
from hashgnn.links.head import Head, fit_head
from hashgnn.links.pair_features import Content, PairFeatures
from hashgnn.storage import container
from hashgnn.storage.atomic import PathLike

_MAX_LINKS = 30_000  # More true links than these teach the head nothing new.
_NEGATIVES = 5  # For each true link.
_CHUNK = 2**17  # Pairs scored at a time.


class _Fit(NamedTuple):
    graph: Graph
    x: Sets | None
    content: Content | None
    head: Head
    features: PairFeatures


class LinkPredictor:
    """Learned link prediction on sketches, with no message passing to train.

    A model trained on edges that are in its own input graph learns to spot them, which is no use
    on missing ones. So the edges are split into folds, and each fold's features come from sketches
    of the graph without that fold. One fold's sketches are held at a time.

    Edges are taken as undirected, so a score is the same for (u, v) and (v, u).

    Args:
        dim: Bits in each sketch of the structure, a multiple of 8.
        num_folds: More folds make the training graphs more like the whole one, and cost more.
        seed: Chooses the hashes, the folds, the negatives and the head's start.

    Shapes:
        `fit` takes `x` `[N, d]` and edges `[2, M]`. `score` maps pairs `[2, E]` to float32 `[E]`.
    """

    def __init__(self, dim: int = 1024, num_folds: int = 10, *, seed: int = 0) -> None:
        self.dim = check_bits(dim)
        self.num_folds = check_int("num_folds", num_folds, 2)
        self.seed = check_seed(seed)
        self._fit: _Fit | None = None

    def __repr__(self) -> str:
        return f"LinkPredictor(dim={self.dim}, num_folds={self.num_folds}, seed={self.seed})"

    @eager
    def fit(
        self, x: Tensor | None, edge_index: Tensor | Graph, *, num_nodes: int | None = None
    ) -> Self:
        """Learn from the edges of a graph, and return this predictor.

        Args:
            x: A dense or sparse `[N, d]` matrix, continuous or not; integer labels `[N]`; or None.
            edge_index: `[2, E]`, each edge one way or both.
            num_nodes: N, when `x` is None.
        """
        x = None if x is None else as_matrix(x)
        graph, links = _undirected(as_graph(x, edge_index, num_nodes=num_nodes))
        rng = generator(self.seed, "folds")
        folds = make_folds(links.shape[1], self.num_folds, rng)
        shown = [fold[: -(-_MAX_LINKS // len(folds))] for fold in folds]
        negatives = sample_non_edges(links, graph.num_nodes, _NEGATIVES * sum(map(len, shown)), rng)
        if links.shape[1] < 2 or negatives.shape[1] == 0:
            raise InputError(
                f"The graph has {links.shape[1]} edge(s) and {negatives.shape[1]} non-edge(s) to "
                "learn from; LinkPredictor needs at least two and one."
            )
        vectors = None if x is None else as_vectors(x)
        content = self._content(vectors)

        examples, labels = [], []
        others = np.array_split(negatives, len(folds), axis=1)
        for i in track(range(len(folds)), "folds"):
            rest = graph_of(np.delete(links, folds[i], axis=1), None, graph, directed=False)
            pairs = torch.from_numpy(np.concatenate([links[:, shown[i]], others[i]], axis=1))
            examples.append(self._features(rest, content)(pairs.to(graph.device)).to("cpu"))
            labels.append(torch.arange(pairs.size(1), device="cpu") < len(shown[i]))
        head = fit_head(torch.cat(examples), torch.cat(labels), int(rng.integers(2**32)))
        self._fit = _Fit(
            graph, vectors, content, head.to(graph.device), self._features(graph, content)
        )
        return self

    @eager
    def score(self, edge_label_index: Tensor, edge_index: Tensor | Graph | None = None) -> Tensor:
        """How likely each pair is to be a missing link, as log-odds against five random non-links.

        Args:
            edge_label_index: Pairs, integer `[2, E]`.
            edge_index: Edges on the same nodes, to use in place of the fitted ones. They are
                sketched on each call, so score many pairs at once.

        Returns:
            float32 `[E]`.
        """
        fit = self._fitted()
        pairs = check_links(edge_label_index, fit.graph.ids)
        if edge_index is None:
            return _score(fit.head, fit.features, pairs)
        check_same_device(fitted=fit.graph, edge_index=edge_index)
        graph, _ = _undirected(as_graph(None, edge_index, num_nodes=fit.graph.num_nodes))
        return _score(fit.head, self._features(graph, fit.content), pairs)

    @eager
    def recommend(self, nodes: Tensor | list[int] | int, k: int = 10) -> tuple[Tensor, Tensor]:
        """The best new links of some nodes: never the node itself, or one it is linked to.

        Up to 5,000 nodes, all are scored. In larger graphs, a node's candidates are those with the
        most similar sketches and those of highest degree.

        Args:
            nodes: Node numbers, `[Q]`.
            k: How many to return for each.

        Returns:
            float32 scores and int64 node numbers, both `[Q, k]`, best first. Where a node has fewer
            than k candidates, the rest is -inf and -1.
        """
        fit, k = self._fitted(), check_int("k", k)
        graph = fit.graph
        if not isinstance(nodes, Tensor):
            listed = np.array(nodes, dtype=None if np.size(nodes) else np.int64)
            if listed.dtype.kind not in "iu":
                raise InputError(
                    f"nodes is {nodes!r:.60}; pass row numbers, such as data.ids.index(name)."
                )
            nodes = torch.from_numpy(listed.astype(np.int64))
        nodes = check_vector("nodes", torch.atleast_1d(nodes), None, "query").to(graph.device)
        check_ids("nodes", nodes, graph.num_nodes, "pass nodes of the fitted graph")
        scores = fit.head.mean.new_full((len(nodes), k), -torch.inf)
        index = nodes.new_full((len(nodes), k), -1)
        for start in track(range(0, len(nodes), 64), "blocks of nodes"):
            block = nodes[start : start + 64]
            candidates = shortlist(graph, fit.features.guides, block, k)
            known = graph.senders.select(block)
            rows = torch.arange(len(block), device=graph.device)[:, None]
            fresh = ~torch.isin(rows << 32 | candidates, known.rows() << 32 | known.ids)
            fresh &= (candidates != block[:, None]) & (candidates.diff(prepend=rows * 0 - 1) > 0)
            found = scores.new_full(candidates.shape, -torch.inf)
            pairs = torch.stack([block[:, None].expand_as(fresh)[fresh], candidates[fresh]])
            found[fresh] = _score(fit.head, fit.features, pairs)
            best, order = (part[:, :k] for part in found.sort(descending=True, stable=True))
            place = slice(start, start + 64), slice(best.size(1))
            scores[place] = best
            index[place] = candidates.gather(1, order).masked_fill_(best == -torch.inf, -1)
        return scores, index

    def save(self, path: PathLike) -> None:
        """Store the head, the graph and the features in one safetensors file, atomically."""
        fit = self._fitted()
        tensors = {f"head.{name}": part for name, part in fit.head._asdict().items()}
        tensors["edges"] = torch.from_numpy(distinct_links(fit.graph, directed=False)[0]).int()
        if fit.x is not None:
            tensors |= container.sets_tensors("x", fit.x)
        settings = {"dim": self.dim, "num_folds": self.num_folds, "seed": self.seed}
        header = {
            "settings": settings,
            "nodes": fit.graph.num_nodes,
            "features": pair_features.VERSION,
        }
        container.write(path, "predictor", tensors, header)

    @classmethod
    def load(cls, path: PathLike, device: torch.device | str = "cpu") -> Self:
        """Open a file that `save` wrote, and sketch its graph on `device`."""
        tensors, header = container.read(path, "predictor", device)
        if header["features"] != pair_features.VERSION:
            raise FileError(f"{path} uses link features {header['features']}; upgrade hashgnn.")
        predictor = cls(**header["settings"])
        graph, _ = _undirected(Graph(tensors["edges"], num_nodes=header["nodes"]))
        x = container.checked_sets(path, tensors, "x") if "x.ptr" in tensors else None
        content = predictor._content(x)
        head = Head(*(tensors[f"head.{name}"] for name in Head._fields))
        predictor._fit = _Fit(graph, x, content, head, predictor._features(graph, content))
        return predictor

    def _content(self, x: Sets | None) -> Content | None:
        return Content(x, self.dim, self.seed) if x is not None and x.ids.numel() else None

    def _features(self, graph: Graph, content: Content | None) -> PairFeatures:
        return PairFeatures(graph, content, self.dim, self.seed)

    def _fitted(self) -> _Fit:
        if self._fit is None:
            raise InputError("This LinkPredictor is not fitted; call fit(x, edge_index) first.")
        return self._fit


def best_links(
    predictor: LinkPredictor, nodes: list[int] | None, k: int
) -> list[tuple[int, int, float]]:
    """(u, v, score): the k best new links of each of `nodes`, or for None of the whole graph."""
    count = predictor._fitted().graph.num_nodes
    asked = list(range(count)) if nodes is None else nodes
    scores, index = predictor.recommend(asked, min(k, count))
    rows = zip(asked, index.tolist(), scores.tolist(), strict=True)
    links = [
        (u, v, s) for u, others, found in rows for v, s in zip(others, found, strict=True) if v >= 0
    ]
    if nodes is not None:
        return links
    distinct = {(min(u, v), max(u, v)): score for u, v, score in links}
    return [
        (*pair, distinct[pair])
        for pair in sorted(distinct, key=distinct.__getitem__, reverse=True)[:k]
    ]


def _undirected(graph: Graph) -> tuple[Graph, Any]:
    """The simple undirected graph, and its edges once each."""
    if graph.edge_weight is not None:
        raise InputError("LinkPredictor cannot use edge weights; pass the edges alone.")
    links, _ = distinct_links(graph, directed=False)
    links = links[:, links[0] != links[1]]
    return graph_of(links, None, graph, directed=False), links


def _score(head: Head, features: PairFeatures, pairs: Tensor) -> Tensor:
    return torch.cat([head(features(chunk)) for chunk in pairs.split(_CHUNK, dim=1)])
