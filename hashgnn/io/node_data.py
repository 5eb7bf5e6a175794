"""The features and classes that come with a graph's file, or with its table of features."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from hashgnn.core.errors import InputError
from hashgnn.io.features.labels import label_matrix, named_membership, without_unknown
from hashgnn.io.features.tables import classes_of, from_table
from hashgnn.io.network import Network
from hashgnn.io.options import ReadOptions, flag
from hashgnn.io.parts import Attributes, ParsedGraph


def own_features(edges: ParsedGraph, options: ReadOptions, notes: list[str]) -> Attributes | None:
    """The features in the graph file itself.

    Named node attributes, as in GraphML, are used only if `feature_columns` or `skip_columns` is
    set.
    """
    table, asked = (
        edges.node_table,
        options.feature_columns is not None or options.skip_columns is not None,
    )
    if asked and table is None:
        raise InputError("The graph has no node attributes to choose among; pass --features too.")
    if asked:
        return from_table(table, 0, "wide", options, notes)
    if table is not None and (unused := [n for n in table.names[1:] if n != options.label_column]):
        listed = ", ".join(map(repr, unused[:8]))
        notes.append(f"node attributes not used: {listed} (--feature-columns picks them)")
    return edges.attributes


def with_classes(
    network: Network, edges: ParsedGraph, found: Attributes | None, options: ReadOptions
) -> Network:
    """Add node labels from the feature table or from the graph's node attributes, if any."""
    if network.sides is None and found is not None and found.nodes and found.classes is not None:
        nodes, classes = found.nodes, found.classes
    elif options.label_column is None:
        return network
    elif network.sides is None and (table := edges.node_table) is not None:
        index = table.find("label_column", options.label_column)
        nodes, classes = edges.ids, classes_of(table, index, len(table), np.arange(len(table)))
    else:
        raise InputError(
            f"{flag('label_column')} needs a table or node attributes, and one node set; pass "
            "--labels or --features, or drop it."
        )
    member, names = label_matrix("The table", network.ids, nodes, classes, options)
    return replace(network, labels=member, class_names=names)


def own_classes(network: Network, options: ReadOptions) -> tuple[NDArray[np.bool_], list[str]]:
    """The classes that came with a graph, as bool `[N, classes]`, and their names."""
    if network.labels is None:
        raise InputError("The graph has no classes; pass a table with --labels, or --label-column.")
    if network.class_names is not None:
        return network.labels, network.class_names
    return without_unknown("The graph", *named_membership(network.labels), options)
