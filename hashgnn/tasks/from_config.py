"""Building a `Task` from the `data` and `protocol` sections of a config."""

import functools
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch

from hashgnn.core.errors import FileError, InputError
from hashgnn.inputs.arguments import check_choice
from hashgnn.io.datasets.collections import read_collection
from hashgnn.io.datasets.ogb_sets import package
from hashgnn.io.features.labels import features_label_column, leaked_column, read_labels
from hashgnn.io.network import Network
from hashgnn.io.node_data import own_classes
from hashgnn.io.options import ReadOptions
from hashgnn.io.parts import numbered
from hashgnn.io.read import read_network
from hashgnn.tasks import link_data
from hashgnn.tasks.config import Config
from hashgnn.tasks.link_task import BY_SOURCE, BY_TIME, LinkTask
from hashgnn.tasks.splits import Links, LinkSplit, split_links
from hashgnn.tasks.task import Task

_RANDOM_SPLIT = "valid", "test", "largest_component", "per_source"


def make_task(config: Config, beside: Path, root: Path, device: torch.device) -> Task:
    """Load a config's data, and build its task.

    A relative path is looked up first in `beside`, the config's folder, and then under `root`.
    """
    data, protocol = dict(config.data), dict(config.protocol)

    def locate(key: str) -> Path | None:
        name = data.pop(key, None)
        if name is None:
            return None
        found = next((p for p in (beside / name, root / name) if p.exists()), None)
        if found is None and Path(name).suffix:
            raise FileError(f"{name} is neither in {beside} nor in {root}; check it, or --root.")
        return found or root / name

    name, folder = data.get("graph"), str(locate("folder") or root)
    graph, features, labels, splits = map(locate, ("graph", "features", "labels", "splits"))
    tested, *sides = map(locate, ("test", "user_features", "item_features"))
    heart = (
        check_choice("negatives", protocol.pop("negatives", "random"), ("random", "heart"))
        == "heart"
    )
    if heart and splits is None:
        raise InputError("HeaRT's negatives are files; name their folder with splits in data.")
    source = graph if graph is not None and (graph.is_file() or graph.suffix) else name
    if config.task == "graphs":
        from hashgnn.tasks.classification import GraphTask

        found = str(graph if graph is not None and graph.is_dir() else name)
        return GraphTask(
            read_collection(found, folder, data.get("edge_labels", False)), device, **protocol
        )
    if name is not None and name.startswith("ogbl-"):
        _refuse_unused(name, protocol, *_RANDOM_SPLIT, "metric")
        x, split = link_data.read_ogb_split(name, folder)
        metric = package(name).Evaluator(name).eval_metric
        return _fixed(
            x, split, device, "OGB's split and Evaluator", metric=metric, ogb=name, **protocol
        )

    label_header = data.pop("label_header", None)
    options = ReadOptions(**data, root=folder)
    reading = replace(
        options, label_column=features_label_column(features, labels, options, label_header)
    )
    given = tuple(sides) if any(sides) else features
    network = None if source is None else read_network(source, given, reading).to(device)
    if splits is not None:
        _refuse_unused("splits", protocol, *_RANDOM_SPLIT)
        if (features and network is None) or (
            network and network.ids != numbered(len(network.ids))
        ):
            raise InputError("Features for split files need a graph whose nodes are 0 to N - 1.")
        split = link_data.read_split_files(splits, len(network.ids) if network else None, heart)
        x, values = (network.x, network.values) if network else (None, None)
        origin = "fixed split files" + " with HeaRT's negatives" * heart
        return _fixed(x, split, device, origin, values=values, **protocol)
    assert network is not None
    if config.task == "nodes":
        return node_task(network, labels, options, label_header, **protocol)
    if tested is not None:
        _refuse_unused("A test file", protocol, *_RANDOM_SPLIT)
        if options.time is not None:
            raise InputError("With times, the latest edges are tested; remove test from data.")
        splits_of = functools.partial(
            link_data.split_by_files, network, read_network(tested, None, options)
        )
        return _task(network, splits_of, "fixed test file, as many non-edges", **protocol)
    return random_link_task(network, **protocol)


def node_task(
    network: Network,
    labels: Path | None,
    options: ReadOptions,
    header: bool | None,
    **protocol: Any,
) -> Task:
    """Node classification, with the classes in the file `labels`, or else the graph's own."""
    from hashgnn.tasks.classification import NodeTask

    if labels is None:
        return NodeTask(network, own_classes(network, options)[0], **protocol)
    if leak := leaked_column(network.feature_names, labels, options, header):
        warnings.warn(leak, stacklevel=2)
    return NodeTask(network, read_labels(labels, network.ids, options, header)[0], **protocol)


def random_link_task(
    network: Network,
    valid: float = 0.1,
    test: float = 0.2,
    largest_component: bool = False,
    per_source: int | None = None,
    **options: Any,
) -> LinkTask:
    """Link prediction in which `split_links` makes a new split for each seed."""
    network = link_data.largest_component(network) if largest_component else network

    edges = network.listed or network.graph

    def splits(seed: int) -> LinkSplit:
        return split_links(
            edges,
            valid=valid,
            test=test,
            directed=network.directed,
            seed=seed,
            per_source=per_source,
        )

    if per_source is not None:
        return _task(network, splits, f"{BY_SOURCE} {per_source} time(s) held out", **options)
    shares = "/".join(f"{100 * share:.3g}" for share in (1 - valid - test, valid, test))
    scope = "largest component" if largest_component else "whole graph"
    if getattr(edges, "edge_time", None) is not None:
        return _task(network, splits, f"{shares} split by time, {BY_TIME}", **options)
    return _task(network, splits, f"{scope}; random {shares} split, as many non-edges", **options)


def _task(
    network: Network, splits: Callable[[int], LinkSplit], origin: str, **options: Any
) -> LinkTask:
    features = {"values": network.values, "by_side": network.link_features}
    return LinkTask(
        network.x, functools.lru_cache(maxsize=1)(splits), origin, **features, **options
    )


def _fixed(x: Any, split: LinkSplit, device: torch.device, origin: str, **options: Any) -> LinkTask:
    """Link prediction on one given split, which is the same for every seed."""
    valid, test = (
        Links(*(pairs.to(device) for pairs in links)) for links in (split.valid, split.test)
    )
    moved = LinkSplit(
        split.train.to(device), valid, test, events=split.events and split.events.to(device)
    )
    return LinkTask(None if x is None else x.to(device), lambda seed: moved, origin, **options)


def _refuse_unused(what: str, protocol: dict[str, Any], *keys: str) -> None:
    for key in keys:
        if key in protocol:
            raise InputError(f"{what} fixes the protocol's {key!r}; remove that key.")
