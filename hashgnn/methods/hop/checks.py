"""Errors and warnings for a graph that differs from the one that a `HopSketch` was fitted on."""

import warnings

import torch
from torch import Tensor

from hashgnn.core.errors import InputError
from hashgnn.inputs.arguments import suggest
from hashgnn.inputs.features import nonzero_rows
from hashgnn.inputs.graph import Graph
from hashgnn.methods.hop.channels import find_routes, relation_types
from hashgnn.methods.hop.encoding import Encoder
from hashgnn.methods.hop.fit import Fit, Layout

_ENOUGH = 32  # With fewer rows or edges, a difference from the fit may be random, so do not warn.


def check_features(fit: Fit, kind: int, x: Tensor | None, name: str) -> None:
    """Refuse features of a node type that the fit cannot encode. `name` is for the message."""
    had = fit.layout.columns[kind]
    if (had is None) != (x is None):
        fitted, remedy = ("without", "leave it out") if had is None else ("with", "pass it")
        raise InputError(f"This HopSketch was fitted {fitted} {name}; {remedy}, or fit again.")
    if x is None or (encoder := fit.encoder(kind, x.device)) is None:
        return
    # Only a dense matrix must keep its width. Sparse columns are ids, whose number may change.
    if x.dim() == 2 and x.layout == torch.strided:
        if x.size(1) != had:
            raise InputError(
                f"{name} has {x.size(1)} columns, but the fit had {had or 'labels'}; pass the same "
                "columns, or fit again."
            )
    elif len(x) >= _ENOUGH:
        _warn_of_lost_columns(encoder, x, name)


def check_relations(layout: Layout, graph: Graph) -> None:
    """Refuse a graph that has relations the fit lacks, or that differs in having `edge_type`."""
    if (graph.relations is not None) != layout.typed:
        fitted, remedy = ("with", "pass it") if layout.typed else ("without", "leave it out")
        raise InputError(f"This HopSketch was fitted {fitted} edge_type; {remedy}, or fit again.")
    for type_ in relation_types(graph):
        if type_ not in layout.routes:
            name, known = _name(layout, type_), [str(_name(layout, i)) for i in layout.routes]
            raise InputError(
                f"The relation {name} had no edges when this HopSketch was fitted; drop its edges, "
                "or fit again." + suggest(name, known)
            )


def warn_of_other_edges(layout: Layout, graph: Graph, whole: bool) -> None:
    """Warn if the edges differ from the fit's in weights, direction or merged relations.

    `whole` is false for a sampled subgraph, which may have an edge in one direction only.
    """
    if graph.num_edges and layout.weighted and graph.edge_weight is None:
        _warn("This HopSketch was fitted with edge weights, and these edges have none; pass them.")
    directed = any(len({*layout.routes[type_]}) > 1 for type_ in relation_types(graph))
    if directed and layout.node_types is None and graph.num_edges >= _ENOUGH:
        routes = find_routes(graph).values()
        if all(forth == back for forth, back in routes):
            _warn(
                "This HopSketch was fitted on directed edges, and these all run both ways; "
                "read the graph as it was read for the fit, with directed=True or --directed."
            )
    first: dict[frozenset[int], tuple[int, int]] = {}
    for type_, _, _, edges in (graph.relations or ()) if whole else ():
        twin, count = first.setdefault(frozenset(layout.routes[type_]), (type_, len(edges.ids)))
        if count != len(edges.ids):
            _warn(
                f"The relations {_name(layout, twin)} and {_name(layout, type_)} had the same "
                f"edges at the fit, so they are read as one, but now have {count:,} and "
                f"{len(edges.ids):,}. An edge held out of only one is still seen; change both "
                "alike, or fit again."
            )


def warn_of_sampling(layout: Layout) -> None:
    """For a batch from a PyG loader, warn if the fit needs out-edges, which are not sampled."""
    if any(forth != back for forth, back in layout.routes.values()):
        _warn(
            "This HopSketch was fitted on edges that differ by direction, and PyG's loaders sample "
            "only a node's senders, so the rows are not those of the whole graph. Fit on "
            "ToUndirected()(data), or embed the whole graph with AddSketch before sampling."
        )


def _warn_of_lost_columns(encoder: Encoder, x: Tensor, name: str) -> None:
    """Warn if `x` shares no column with the fit, or lacks numeric columns most nodes had."""
    used = nonzero_rows(x, missing=True).renumbered()[0]
    usual = encoder.measures[encoder.origin != 0]  # Most nodes had a value in these.
    if len(used) and not torch.isin(used, torch.cat([encoder.words, encoder.measures])).any():
        lost = "shares no column with the features of the fit"
    elif count := int((~torch.isin(usual, used)).sum()):
        lost = f"lacks {count} of the fit's measurements, which are read as 0"
    else:
        return
    _warn(f"{name} {lost}; name and read the columns as for the fit, or fit again.")


def _name(layout: Layout, type_: int) -> str | int:
    names = layout.relation_names or []
    return names[type_] if type_ < len(names) else type_


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=3)
