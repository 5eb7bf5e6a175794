"""Splitting edges into training, validation and test sets, with negatives to rank them against."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from hashgnn import ops
from hashgnn.core.errors import InputError
from hashgnn.core.hashing import generator
from hashgnn.inputs.arguments import check_float, check_int, check_seed
from hashgnn.inputs.forms import Time, Times
from hashgnn.inputs.graph import Graph, as_graph, undirected_graph
from hashgnn.inputs.interactions import Interactions, selected
from hashgnn.inputs.times import check_times, count_before
from hashgnn.links.evidence.history import stamps
from hashgnn.links.graph.arguments import Given, as_problem
from hashgnn.links.graph.problem import Problem
from hashgnn.tasks.sampling import distinct_links, graph_of, sample_free, sample_non_edges


class Links(NamedTuple):
    """The positive and negative node pairs of a validation or test set.

    Attributes:
        positive: The true links, int64 `[2, P]`.
        negative: The negatives, int64 `[2, M]`, or `[2, P, M]` if each true link has its own.

    Examples:
        >>> ring = torch.stack([torch.arange(20), torch.arange(1, 21) % 20])
        >>> positive, negative = hashgnn.tasks.split_links(ring, test=0.25).test
        >>> positive.shape, negative.shape
        (torch.Size([2, 5]), torch.Size([2, 5]))
    """

    positive: Tensor
    negative: Tensor


@dataclass(frozen=True)
class LinkSplit:
    """A graph's edges split into training, validation and test sets, as `split_links` returns it.

    Attributes:
        train: The edges that a method may see. It is a `Graph`, or `Interactions` if the graph is
            bipartite or has times.
        valid: The `Links` for choosing settings. It may be empty.
        test: The `Links` for the reported score, whose positives are `[2, P]`.
        directed: If false, `train` holds each edge in both directions, while `valid` and `test`
            hold each link once.
        events: In a split by time, all the edges, so that a link can be scored from those before
            it. It is None without times, and in a split with `per_source`.
        valid_time: The time of each validation link, which its negative shares, `[P]`. It is None
            without times.
        test_time: The same for the test links.

    Examples:
        >>> ring = torch.stack([torch.arange(20), torch.arange(1, 21) % 20])
        >>> split = hashgnn.tasks.split_links(ring, edge_time=torch.arange(20), directed=True)
        >>> split.train.edge_index.size(1), split.valid_time.tolist(), split.test_time.tolist()
        (14, [14, 15], [16, 17, 18, 19])
    """

    train: Graph | Interactions
    valid: Links
    test: Links
    directed: bool = False
    events: Interactions | None = None
    valid_time: Tensor | None = None
    test_time: Tensor | None = None


def split_links(
    edge_index: Tensor | Graph | Interactions,
    edge_weight: Tensor | None = None,
    *,
    num_nodes: int | tuple[int, int] | None = None,
    edge_time: Times | None = None,
    valid: float = 0.1,
    test: float = 0.2,
    directed: bool = False,
    seed: int = 0,
    valid_from: Time | None = None,
    test_from: Time | None = None,
    per_source: int | None = None,
) -> LinkSplit:
    """Split edges into training, validation and test sets, and sample as many negatives.

    Without times, random edges are held out. No negative is an edge in either direction, and none
    repeats within or across the sets. Self loops stay in the training graph. The order of the edges
    does not affect the split.

    With times, the latest edges (events) are held out. Events with the same time stay in the same
    set, and self loops are dropped. The negative for a held-out event has the same source and a
    random other target, so it may be a pair that is linked at another time.

    Args:
        edge_index: The edges, `[2, E]`, or a PyG `TemporalData`. Unless `directed`, an edge may be
            listed in one direction or in both.
        edge_weight: Edge weights `[E]`, which the training graph keeps. A pair of weight 0 is never
            held out.
        num_nodes: The number of nodes. For a bipartite graph, pass the numbers of (users, items),
            and then every pair is a user and an item.
        edge_time: The time of each edge, `[E]`, as numbers or dates.
        valid: The fraction of the edges to hold out for validation.
        test: The fraction of the edges to hold out for testing.
        directed: Whether (u, v) and (v, u) are different edges.
        seed: Seeds the choice of held-out edges and negatives.
        valid_from: The time or date at which the validation events start, in place of `valid`.
        test_from: The time or date at which the test events start, in place of `test`.
        per_source: In place of `test`, hold out the events at each source's last `per_source`
            distinct times. 1 gives the leave-last-out split of next-item recommendation. Unless
            `valid` is 0, as many times before those are held out for validation. The events at a
            source's first time always stay in the training set.

    Returns:
        A `LinkSplit`.

    Examples:
        >>> ring = torch.stack([torch.arange(20), torch.arange(1, 21) % 20])
        >>> split = hashgnn.tasks.split_links(ring, valid=0.1, test=0.2)
        >>> split.valid.positive.size(1), split.test.positive.size(1)
        (2, 4)
        >>> split.train.num_edges  # The other 14 edges, in both directions.
        28
    """
    rng = generator(check_seed(seed), "split")
    shares = check_float("test", test, 0, 1), check_float("valid", valid, 0, 1)
    given = Given(None, edge_index, num_nodes, edge_weight, edge_time).unpacked()
    if per_source is not None:
        if given.edge_time is None or valid_from is not None or test_from is not None:
            raise InputError(
                "per_source holds out each source's latest events; pass edge_time (--time), and "
                "neither valid_from nor test_from."
            )
        count = check_int("per_source", per_source)
        return _by_source(as_problem(given, directed), count, shares[1] > 0, rng)
    if given.edge_time is not None:
        return _by_time(as_problem(given, directed), shares, (test_from, valid_from), rng)
    if valid_from is not None or test_from is not None:
        raise InputError("valid_from and test_from split events by time; pass edge_time too.")
    if isinstance(given.num_nodes, tuple | list):
        return _two_sided(as_problem(given, directed), shares, rng)
    graph = as_graph(None, given.edge_index, given.edge_weight, num_nodes=given.num_nodes)
    zero_pairs = graph._zero_pairs
    if not directed and graph.edge_weight is not None:
        graph = undirected_graph(graph.edge_index, graph.edge_weight, graph.num_nodes)[0]
    pairs, weights = distinct_links(graph, directed)
    order = rng.permutation(np.flatnonzero(pairs[0] != pairs[1]))
    tested, held = _sizes(shares, len(order))
    negatives = sample_non_edges(pairs, graph.num_nodes, held, rng)
    valid_links, test_links = _parts(pairs[:, order[:held]], negatives, tested, graph.device)
    kept = np.delete(np.arange(pairs.shape[1]), order[:held])
    train = graph_of(pairs[:, kept], None if weights is None else weights[kept], graph, directed)
    train._zero_pairs = zero_pairs
    return LinkSplit(train, valid_links, test_links, directed)


def as_interactions(problem: Problem) -> Interactions:
    """The problem's links, each listed once, with the node indices that the caller used."""
    shift, zeros = problem.links.new_tensor([[0], [problem.targets.start]]), problem.zero_pairs
    count: Any = problem.counts[:2] if problem.two_sided else problem.counts[0]
    return Interactions(
        problem.links - shift,
        count,
        problem.weights,
        problem.times,
        _zero_pairs=None if zeros is None else zeros - shift,
    )


def non_links(edges: Interactions, count: int, rng: np.random.Generator) -> NDArray[Any]:
    """Up to `count` distinct (user, item) pairs that are not among `edges`."""
    assert isinstance(edges.num_nodes, tuple)
    (users, items), (u, v) = edges.num_nodes, edges.edge_index.numpy(force=True)
    return np.stack(
        np.divmod(sample_free(np.unique(u * items + v), users * items, count, rng), items)
    )


def _two_sided(
    problem: Problem, shares: tuple[float, float], rng: np.random.Generator
) -> LinkSplit:
    """A random split of a bipartite graph."""
    edges = as_interactions(problem)
    pairs = edges.edge_index.numpy(force=True)
    order = rng.permutation(pairs.shape[1])
    tested, held = _sizes(shares, len(order))
    parts = _parts(pairs[:, order[:held]], non_links(edges, held, rng), tested, edges.device)
    return LinkSplit(selected(edges, torch.from_numpy(order.argsort() >= held)), *parts, True)


def _time_cuts(times: Tensor, shares: tuple[float, float], limits: tuple[Any, Any]) -> list[int]:
    """The indices in the sorted `times` of the first test event and the first validation event.

    `shares` and `limits` are the fractions and the start times, each as (test, validation). Events
    with the same time are never separated.
    """
    starts = torch.cat([torch.searchsorted(times, times), torch.tensor([len(times)], device="cpu")])
    cuts: list[int] = []
    stop = wanted = len(times)
    for name, share, limit in zip(("test_from", "valid_from"), shares, limits, strict=True):
        if limit is None:
            wanted -= max(round(share * len(times)), int(share > 0))
            _refuse_no_training(len(times) - wanted, len(times))
            start = int(starts[min(wanted, stop - (share > 0))]) if stop else 0
        else:
            start = wanted = int(count_before(times, check_times(name, limit, 1)))
            if not 0 < start < stop:
                raise InputError(
                    f"{name} is {limit}, which leaves a part empty; pass a time after "
                    f"{times[0].item()} and up to {times[stop - 1].item()} (dates count as "
                    "seconds since 1970)."
                )
        cuts.append(stop := start)
    return cuts


def _by_time(
    problem: Problem, shares: tuple[float, float], limits: tuple[Any, Any], rng: np.random.Generator
) -> LinkSplit:
    """A split that holds out the latest events of the whole graph."""
    events, times = as_interactions(problem), problem.times
    assert times is not None
    test_start, valid_start = _time_cuts(times, shares, limits)
    choices = len(problem.targets) - (not problem.two_sided)
    if valid_start == 0 or choices < 2:
        raise InputError(
            f"The edges have {len(times.unique())} distinct time(s) and {len(problem.targets)} "
            "targets, too few for these shares; hold out less, or drop the times."
        )
    both = _with_other_targets(problem, events.edge_index[:, valid_start:], rng)
    valid, test = (Links(*part) for part in both.tensor_split([test_start - valid_start], 2))
    train = selected(events, torch.arange(len(times), device="cpu") < valid_start)
    if problem.symmetric:
        train, events = _mirrored(train), _mirrored(events)
    moments = times[valid_start:test_start], times[test_start:]
    return LinkSplit(train, valid, test, not problem.symmetric, events, *moments)


def _by_source(
    problem: Problem, count: int, validated: bool, rng: np.random.Generator
) -> LinkSplit:
    """A split that holds out the events at each source's last `count` distinct times."""
    if problem.symmetric:
        raise InputError(
            "An undirected link has no source; pass directed=True (--directed) or two node sets "
            "(--bipartite), or drop per_source."
        )
    events, times = as_interactions(problem), problem.times
    assert times is not None
    sources, stamped = problem.links[0], stamps(times).to(problem.device)
    own = ops.compress(sources, stamped, None, problem.num_nodes)  # Each source's distinct times.
    places = torch.searchsorted(own.rows() << 32 | own.ids, sources << 32 | stamped)
    later, first = own.ptr[sources + 1] - 1 - places, places == own.ptr[sources]
    tested, held = (~first & (later < n * count) for n in (1, 1 + validated))
    if not tested.any() or len(problem.targets) - (not problem.two_sided) < 2:
        raise InputError(
            "No source has events at two times, or there is only one target; drop per_source."
        )
    parts = held & ~tested, tested
    valid, test = (
        Links(*_with_other_targets(problem, events.edge_index[:, p], rng)) for p in parts
    )
    moments = (times[part.to("cpu")] for part in parts)
    return LinkSplit(selected(events, ~held), valid, test, True, None, *moments)


def _with_other_targets(problem: Problem, links: Tensor, rng: np.random.Generator) -> Tensor:
    """Stack the links on their negatives, `[2, 2, P]`.

    Each negative keeps its link's source and has a random other target.
    """
    pairs, choices = links.numpy(force=True), len(problem.targets) - (not problem.two_sided)
    if problem.symmetric:
        pairs = np.where(rng.random(pairs.shape[1]) < 0.5, pairs, pairs[::-1])
    wrong = rng.integers(choices - 1, size=pairs.shape[1])
    for taken in pairs[1:] if problem.two_sided else np.sort(pairs, axis=0):
        wrong += wrong >= taken
    return torch.from_numpy(np.stack([pairs, [pairs[0], wrong]])).to(links.device)


def _mirrored(edges: Interactions) -> Interactions:
    weights, times = (v if v is None else v.repeat(2) for v in (edges.edge_weight, edges.edge_time))
    pairs = torch.cat([edges.edge_index, edges.edge_index.flip(0)], 1)
    return replace(edges, edge_index=pairs, edge_weight=weights, edge_time=times)


def _sizes(shares: tuple[float, float], count: int) -> tuple[int, int]:
    """How many links are tested, and how many are held out in all."""
    tested, validated = (max(round(share * count), int(share > 0)) for share in shares)
    _refuse_no_training(tested + validated, count)
    return tested, tested + validated


def _refuse_no_training(held: int, count: int) -> None:
    if held >= count:
        raise InputError(
            f"Holding out {held} of {count} edges leaves none to learn from; "
            "hold out a smaller share, or use a larger graph."
        )


def _parts(
    held: NDArray[Any], negatives: NDArray[Any], tested: int, device: torch.device
) -> tuple[Links, Links]:
    """The validation and the test `Links`. The first `tested` pairs of `held` are for testing."""
    cut = negatives.shape[1] * tested // max(1, held.shape[1])
    if tested and not cut:
        raise InputError("The graph is complete or nearly so; there are no non-edges to rank.")
    good, bad = (torch.from_numpy(pairs).to(device) for pairs in (held, negatives))
    return Links(good[:, tested:], bad[:, cut:]), Links(good[:, :tested], bad[:, :cut])
