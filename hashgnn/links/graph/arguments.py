"""Checking the graph arguments of `LinkPredictor`, and converting them to a `Problem`."""

import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import torch
from torch import Tensor

from hashgnn.core.errors import InputError
from hashgnn.core.sets import MAX_ID, Sets, concat
from hashgnn.inputs.arguments import check_int
from hashgnn.inputs.edges import (
    EdgeList,
    check_edge_weight,
    check_edges,
    check_pairs,
    refuse_edge_values,
    refuse_misplaced_edges,
    shift_pairs,
)
from hashgnn.inputs.features import as_matrix, as_vectors, entries, from_scipy
from hashgnn.inputs.foreign import as_edges, as_values, is_temporal
from hashgnn.inputs.graph import Graph, as_graph
from hashgnn.inputs.hetero import EdgeType, join_edges
from hashgnn.inputs.interactions import Interactions
from hashgnn.inputs.tensors import check_ids, check_same_device, is_dense
from hashgnn.inputs.times import check_times
from hashgnn.links.graph import node_types, relations
from hashgnn.links.graph.problem import Problem, earliest, merge_repeats
from hashgnn.links.graph.weights import with_former_weights
from hashgnn.methods.weighting import weigh

RULES = 2  # The `Problem.rules` of a new fit.


class Given(NamedTuple):
    """The unchecked arguments of `LinkPredictor.fit`, and two more that a `Data` may supply.

    Attributes:
        zero_pairs: The pairs that were listed with weight 0, `[2, Z]`.
        node_type: The type of each node, `[N]`.
    """

    x: Any = None
    edge_index: Any = None
    num_nodes: Any = None
    edge_weight: Any = None
    edge_time: Any = None
    edge_type: Any = None
    zero_pairs: Tensor | None = None
    node_type: Tensor | None = None

    def unpacked(self) -> "Given":
        """Unpack `Interactions` and `TemporalData`, and make other libraries' edges tensors."""
        if (hasattr(self.x, "is_multigraph") or is_temporal(self.x)) and self.edge_index is None:
            return self._replace(x=None, edge_index=self.x).unpacked()
        if is_temporal(events := self.edge_index):
            times = events.get("t") if self.edge_time is None else self.edge_time
            weights = events.get("edge_weight") if self.edge_weight is None else self.edge_weight
            return self._replace(edge_index=events.edge_index, edge_weight=weights, edge_time=times)
        edges, sided = (
            self.edge_index,
            isinstance(self.x, tuple) or isinstance(self.num_nodes, tuple),
        )
        if hasattr(edges, "tocoo") and (sided or edges.shape[0] != edges.shape[1]):
            users, items, values = entries("edge_index", from_scipy(edges))
            weights = None if (values == 1).all() else values
            edges = Interactions(torch.stack([users, items]), edges.shape, weights)
        if not isinstance(edges, Interactions):
            edges = as_edges(edges, self.x)
            return self._replace(edge_index=edges, edge_weight=as_values(self.edge_weight, edges))
        if self.edge_weight is not None or self.edge_time is not None:
            raise InputError("Interactions have their own weights and times; pass them alone.")
        count = edges.num_nodes if self.num_nodes is None else self.num_nodes
        return self._replace(
            edge_index=edges.edge_index,
            num_nodes=count,
            edge_weight=edges.edge_weight,
            edge_time=edges.edge_time,
            zero_pairs=edges._zero_pairs,
        )


def as_problem(given: Given, directed: bool, old: Problem | None = None) -> Problem:
    """Check the arguments, and build their `Problem`.

    `old` is the fitted problem, if this is a newer graph. It is then read by the same rules.
    """
    given = given.unpacked()
    refuse_misplaced_edges(given.x, given.edge_index)
    if hasattr(given.x, "node_types"):
        return _from_types(given, directed, old)
    if given.edge_type is not None:
        raise InputError("edge_type chooses a relation of a HeteroData; pass one, or drop it.")
    if hasattr(given.x, "node_stores") and given.edge_index is None:
        data = given.x
        nodes = {
            "x": data.get("x"),
            "num_nodes": data.num_nodes,
            "node_type": data.get("node_type"),
        }
        given = _completed(given._replace(**nodes), data)
    two_sided = isinstance(given.x, tuple) or isinstance(given.num_nodes, tuple | list)
    features = _each_side("x", given.x, two_sided)
    counts = _stated_counts(features, _each_side("num_nodes", given.num_nodes, two_sided))
    check_same_device(edge_index=given.edge_index, x=features[0], features=features[-1])
    events, found = _checked_links(given, counts, [0] * len(counts))
    problem = _assembled(found, two_sided, directed, events, old)
    problem = replace(problem, x=_weighed(features, found, events))
    return node_types.with_node_type(problem, given.node_type)


def as_newer(old: Problem, given: Given, raw: bool) -> Problem:
    """Build the problem for `with_graph`, which keeps from `old` whatever is not given.

    It must be of the same kind as `old`. With `raw`, the features are not weighted, as version 1
    models require.
    """
    given = given.unpacked()
    if hasattr(given.x, "node_stores"):
        new = as_problem(given, old.directed, old)
        new = replace(new, x=as_vectors(given.x.x)) if raw and new.x else new
    else:
        new = node_types.with_node_type(_from_parts(old, given, raw), given.node_type)
    _refuse_other_kind(old, new)
    return node_types.with_former_type(with_former_weights(new, old), old)


def _from_parts(old: Problem, given: Given, raw: bool) -> Problem:
    """`as_newer` for separate arguments, as opposed to a `Data` or `HeteroData`."""
    sides = 1 + old.two_sided
    features = _each_side("x", given.x, old.two_sided)
    check_same_device(fitted=old, edge_index=given.edge_index, x=features[0])
    counts = _stated_counts(features, _each_side("num_nodes", given.num_nodes, old.two_sided))
    if given.edge_index is None:
        refuse_edge_values("the fitted graph", given.edge_weight, None)
        if given.edge_time is not None:
            raise InputError("edge_time gives the times of newer edges; pass edge_index with it.")
        events, found = None, [count or had for count, had in zip(counts, old.counts, strict=False)]
    else:
        events, found = _checked_links(given, counts, [*old.counts[:sides]])
    keeps_nodes = old.others is not None or (old.x is not None and given.x is None)
    if (events is None or keeps_nodes) and any(map(int.__lt__, found, old.counts)):
        raise InputError(
            f"The newer graph has {found} nodes, and the fitted one {[*old.counts[:sides]]}; "
            "count the old nodes too, and number the new ones after them."
        )
    counts = [*found, *old.counts[sides:]]
    new = old.grown(tuple(counts)) if events is None or keeps_nodes else replace(old, x=None)
    if events is not None:
        links = _assembled(counts, old.two_sided, old.directed, events, old)
        new = replace(links, others=new.others, x=new.x, left_out=old.left_out)
    if given.x is not None:
        if len(counts) > sides:
            raise InputError("This graph has further node types; pass a newer HeteroData as x.")
        x = as_vectors(given.x) if raw else _weighed(features, counts, EdgeList(new.links))
        new = replace(new, x=x)
    return new


def as_pairs(name: str, pairs: Any, problem: Problem) -> Tensor:
    """Check the caller's `[2, E]` pairs, and convert them to the problem's node numbering."""
    pairs = check_pairs(name, pairs)
    check_same_device(**{"fitted": problem, name: pairs})
    remedy = "pass nodes of the fitted graph, or a newer edge_index, x or num_nodes that has them"
    for ends, nodes in zip(pairs, (problem.sources, problem.targets), strict=True):
        check_ids(name, ends, len(nodes), remedy)
    return shift_pairs(pairs, 0, problem.targets.start)


def _completed(given: Given, store: Any) -> Given:
    """Take the edges from a PyG edge store, and its weights and times unless they were given."""
    times = store.get("edge_time")
    if times is None and "time" in store and store.is_edge_attr("time"):
        times = store.get("time")
    return given._replace(
        edge_index=store.get("edge_index", store.get("adj_t")),
        edge_weight=store.get("edge_weight") if given.edge_weight is None else given.edge_weight,
        edge_time=times if given.edge_time is None else given.edge_time,
        zero_pairs=_stored_zero_pairs(store),
    )


def _stored_zero_pairs(store: Any) -> Tensor | None:
    """The pairs of weight 0 that `read_graph` stored as `zero_edges`, if any.

    PyG does not renumber them when it takes a subgraph, so if the graph has shrunk they are dropped
    with a warning.
    """
    edges = store.get("zero_edges")
    if not isinstance(edges, Interactions):
        return None
    sizes = edges.num_nodes if isinstance(edges.num_nodes, tuple) else (edges.num_nodes,) * 2
    if all(now is None or now >= then for now, then in zip(store.size(), sizes, strict=True)):
        return edges.edge_index
    warnings.warn(
        f"zero_edges is for {edges.num_nodes} nodes, but this graph has fewer, so its pairs may be "
        "recommended. Delete it, and pass the renumbered pairs to recommend as block.",
        stacklevel=2,
    )
    return None


def _each_side(name: str, value: Any, two_sided: bool) -> list[Any]:
    """An argument as a list with one entry for each node set: `[value]` or `[users, items]`."""
    if (
        two_sided
        and value is not None
        and not (isinstance(value, tuple | list) and len(value) == 2)
    ):
        raise InputError(
            f"With two node sets, {name} is a pair: pass (that of the users, that of the items), "
            "with None for one that has none."
        )
    sides = [*(value or (None, None))] if two_sided else [value]
    return [as_matrix(side) if name == "x" and side is not None else side for side in sides]


def _stated_counts(features: list[Any], counts: list[Any]) -> list[Any]:
    """The size of each node set according to its features or `num_nodes`, or None if unstated."""
    stated = []
    for x, count in zip(features, counts, strict=True):
        if count is not None:
            count = check_int("num_nodes", count.item() if is_dense(count, 0) else count, 0)
        if x is not None and count not in (None, len(x)):
            raise InputError(
                f"The number of nodes is {len(x)} by x, {count} by num_nodes; make them agree."
            )
        stated.append(count if x is None else len(x))
    return stated


def _checked_links(
    given: Given, counts: list[Any], fewest: list[int]
) -> tuple[EdgeList, list[int]]:
    """Return the checked links, and the size of each node set.

    Where `counts` has None, the size is inferred from the edges. For a `[2, E]` `edge_index` it is
    then at least the matching entry of `fewest`.
    """
    edges, weights, times, zeros = given.edge_index, given.edge_weight, None, given.zero_pairs
    if isinstance(edges, Graph) or getattr(edges, "layout", torch.strided) != torch.strided:
        if len(counts) > 1 or given.edge_time is not None:
            raise InputError("With two node sets or with times, pass edge_index as [2, E].")
        graph = as_graph(None, edges, weights, num_nodes=counts[0])
        links = EdgeList(graph.edge_index, graph.edge_weight, zero_pairs=graph._zero_pairs)
        return links, [graph.num_nodes]
    if len(counts) == 1:
        checked, count = check_edges(edges, None, None, counts[0])
        pairs, found = checked.pairs, [count]
    else:
        pairs, remedy = check_pairs("edge_index", edges), "number each set of nodes from 0"
        found = [
            check_ids(
                f"Row {row} of edge_index", pairs[row], MAX_ID // 2 if n is None else n, remedy
            )
            for row, n in enumerate(counts)
        ]
    if given.edge_time is not None:
        times = check_times("edge_time", given.edge_time, pairs.size(1))
    if weights is not None:
        weights, keep = check_edge_weight(weights, pairs)
        if keep is not None:
            zeros = torch.cat([pairs[:, ~keep], pairs[:, :0] if zeros is None else zeros], 1)
            pairs, times = pairs[:, keep], None if times is None else times[keep.to("cpu")]
    settled = zip(counts, found, fewest, strict=True)
    sizes = [max(a, b) if n is None else n for n, a, b in settled]
    for row, ends in enumerate(() if zeros is None else zeros):
        check_ids("zero_edges", ends, sizes[row % len(sizes)], "count those nodes too")
    return EdgeList(pairs, weights, times, zero_pairs=zeros), sizes


def _assembled(
    counts: list[int],
    two_sided: bool,
    directed: bool,
    events: EdgeList,
    old: Problem | None,
) -> Problem:
    """Build a problem from the links alone, without features or other relations."""
    first, rules = counts[0] * two_sided, RULES if old is None else old.rules
    links = merge_repeats(
        events.shifted(0, first), symmetric=not (two_sided or directed), add_directions=rules > 1
    )
    return Problem(
        tuple(counts),
        two_sided,
        directed and not two_sided,
        links.pairs,
        links.weights,
        links.times,
        zero_pairs=links.zero_pairs,
        rules=rules,
    )


def _weighed(features: list[Any], counts: list[int], beside: EdgeList) -> Sets | None:
    """Weight each node type's features, and stack them, giving each type its own columns.

    Returns None if no column varies between nodes. `beside` only supplies the device.
    """
    parts, width, pairs = [], 0, beside.pairs
    for x, count in zip(features, counts, strict=True):
        rows = Sets(pairs.new_zeros(count + 1), pairs[0, :0].int())
        if x is not None:
            weighted, columns = weigh(x)
            if columns.count_varied():
                used, rows = columns.as_rows(weighted).renumbered()
                rows, width = Sets(rows.ptr, rows.ids + width, rows.weights), width + len(used)
        parts.append(rows)
    joined = concat(parts)
    return joined.where(joined.weights_or_ones() != 0) if width else None


def _from_types(given: Given, directed: bool, old: Problem | None) -> Problem:
    """`as_problem` for a `HeteroData`."""
    data, chosen = given.x, given.edge_type
    keys = sorted(key for key in data.edge_types if "edge_index" in data[key])
    forward = [key for key in keys if not key[1].startswith("rev_")]
    named = [key for key in keys if chosen in (key, [*key], key[1])]
    if len(found := forward if chosen is None else named) != 1:
        raise InputError(f"edge_type is {chosen!r}; pass the relation to predict, one of {keys}.")
    if given.edge_index is not None or given.num_nodes is not None:
        raise InputError("A HeteroData has its own edges and nodes; drop edge_index and num_nodes.")
    chosen = found[0]
    kinds = list(dict.fromkeys([*chosen[::2], *sorted(data.node_types)]))
    counts = [data[kind].num_nodes if kind in data.node_types else None for kind in kinds]
    if None in counts:
        kind = kinds[counts.index(None)]
        raise InputError(f"The number of {kind!r} nodes is unknown; give that type x or num_nodes.")
    features = [_each_side("x", data[kind].get("x"), False)[0] for kind in kinds]
    counts = _stated_counts(features, counts)

    def read(key: EdgeType) -> EdgeList:
        sizes = [counts[kinds.index(kind)] for kind in key[::2]]
        stated = given if key == chosen else Given()
        return _checked_links(_completed(stated, data[key]), sizes, [0, 0])[0]

    events = read(chosen)
    edges = {key: events if key == chosen else read(key) for key in keys}
    check_same_device(**{str(key): other.pairs for key, other in edges.items()})
    check_same_device(edge_index=events.pairs, **dict(zip(kinds, features, strict=True)))
    problem = _assembled(counts, chosen[0] != chosen[2], directed, events, old)
    left_out = {*relations.copies(edges, chosen), *(old.left_out if old else ())}
    if problem.rules > 1:
        left_out |= {*relations.near_copies(edges, chosen, left_out)}
        problem = replace(problem, left_out=tuple(sorted(left_out)))
    evidence = {key: other for key, other in edges.items() if key not in left_out}
    relations.warn_of_missing_times(evidence, chosen, events)
    others = None
    if evidence:
        timed = {key: _on_clock(other, events.times) for key, other in evidence.items()}
        others = join_edges(dict(zip(kinds, counts, strict=True)), timed)._replace(types=None)
    return replace(problem, others=others, x=_weighed(features, counts, events))


def _on_clock(edges: EdgeList, like: Tensor | None) -> EdgeList:
    """Drop another relation's weights, and convert its times to the dtype of `like`.

    `like` holds the times of the predicted links. If it is None, the result has no times.
    Otherwise, edges without times count as having always existed.
    """
    if like is None:
        return EdgeList(edges.pairs)
    if edges.times is None:
        return EdgeList(edges.pairs, times=like.new_full(edges.pairs.shape[1:], earliest(like)))
    rounds = edges.times.is_floating_point() and not like.is_floating_point()
    times = edges.times.ceil() if rounds else edges.times
    return EdgeList(edges.pairs, times=times.to(like.dtype))


def _refuse_other_kind(old: Problem, new: Problem) -> None:
    """Raise if the newer graph would give other pair features than the head was trained on."""
    for name, had, has in (
        ("two node sets", old.two_sided, new.two_sided),
        ("times", old.times is not None, new.times is not None),
        ("features", old.x is not None, new.x is not None),
        ("other relations", old.others is not None, new.others is not None),
    ):
        if had != has:
            fitted, remedy = ("with", "pass them") if had else ("without", "leave them out")
            raise InputError(f"The predictor was fitted {fitted} {name}; {remedy}, or fit anew.")
