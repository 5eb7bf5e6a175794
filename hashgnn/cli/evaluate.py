"""`hashgnn evaluate`: score methods on link prediction, and node or graph classification."""

import dataclasses
import json
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from hashgnn.cli import console
from hashgnn.cli.options import (
    Device,
    EdgeLabels,
    Input,
    Json,
    LabelHeader,
    Labels,
    Method,
    Methods,
    Root,
    TimedInput,
    check_fit,
    choose_device,
    grouped,
)
from hashgnn.core.errors import InputError
from hashgnn.inputs.arguments import check_float

if TYPE_CHECKING:
    from hashgnn.tasks.task import Task

Penalty = Annotated[float, Option("-C", help="The SVM's penalty on errors.")]


@grouped
def links(
    method: Method,
    given: TimedInput,
    test: Annotated[float, Option(help="The share of edges to test on.")] = 0.2,
    hits: Annotated[list[int] | None, Option(help="A K for Hits@K; may be repeated.")] = None,
    recall: Annotated[
        list[int] | None,
        Option(
            help="A K for Recall@K and NDCG@K over all nodes; may be repeated. 20 with --bipartite."
        ),
    ] = None,
    sources: Annotated[
        int, Option(help="For Recall@K and NDCG@K: the most source nodes to evaluate.")
    ] = 2000,
    per_source: Annotated[
        int | None, Option(help="With --time: hold out each source's last N events, not a share.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Evaluate link prediction: rank held-out edges against as many non-edges.

    The method sees only the remaining edges. With --time, the latest edges are held out. For
    settings that have no option here, use "hashgnn run" with a config file.
    """
    from hashgnn.tasks.from_config import random_link_task
    from hashgnn.tasks.link_task import BASELINES
    from hashgnn.tasks.metrics import HITS

    check_float("--test", test, 0, 1)
    if test == 0:
        raise InputError("--test is 0; hold out a share such as 0.2.")
    network = given.suited_to(method.method).read()
    name, settings = method.choose(network)
    if name in ("elph", "buddy", "gcn"):
        renamed = {"dim": "hidden_channels", "num_layers": "num_hops"}
        settings = {renamed.get(key, key): value for key, value in settings.items()}
    check_fit(name, settings, network)
    recall = recall or [20] * (network.sides is not None)
    task = random_link_task(
        network,
        valid=0,
        test=test,
        hits=hits or HITS,
        recall=recall,
        sources=sources,
        per_source=per_source,
    )
    beside = [*BASELINES] * (network.sides is None)
    beside += ["popularity", "pagerank"] * bool(recall or given.time) + ["edgebank"] * bool(
        given.time
    )
    report(task, {name: settings} | {b: {} for b in beside if b != name}, method.seed, as_json)


@grouped
def nodes(
    methods: Methods,
    given: Input,
    labels: Labels = None,
    label_header: LabelHeader = None,
    train: Annotated[float, Option(help="The share of labelled nodes to train on.")] = 0.5,
    penalty: Penalty = 1.0,
    as_json: Json = False,
) -> None:
    """Classify nodes from their sketches, and print micro- and macro-F1.

    With two classes, ROC-AUC and average precision are printed too. A majority-class baseline is
    always shown. If there are features, a features-only baseline is added when you compare several
    methods, or use nodepredictor or a method that gives vectors.
    """
    from hashgnn.io.features.labels import features_label_column
    from hashgnn.methods.registry import VECTOR_METHODS, share_settings
    from hashgnn.tasks.classification import NODE_CHOICES
    from hashgnn.tasks.from_config import node_task

    names = methods.names()
    column = features_label_column(given.features, labels, given, label_header)
    network = dataclasses.replace(given, label_column=column).suited_to(*names).read()
    if network.x is not None and (len(names) > 1 or {*VECTOR_METHODS, "nodepredictor"} & {*names}):
        names = list(dict.fromkeys([*names, "features"]))
    chosen = (
        share_settings(NODE_CHOICES, names, methods.settings())
        if names
        else dict([methods.choose(network)])
    )
    for name, settings in chosen.items():
        check_fit(name, settings, network)
    chosen.setdefault("majority", {})
    task = node_task(network, labels, given, label_header, train=train)
    report(task, {n: s | {"C": penalty} for n, s in chosen.items()}, methods.seed, as_json)


@grouped
def graphs(
    name: Annotated[str, Argument(metavar="GRAPHS", help="A TU folder or data set, or ogbg-NAME.")],
    method: Method,
    root: Root = None,
    folds: Annotated[
        int, Option(help="The number of cross-validation folds. OGB has its own split.")
    ] = 10,
    edge_labels: EdgeLabels = False,
    penalty: Penalty = 10.0,
    device: Device = "auto",
    as_json: Json = False,
) -> None:
    """Classify whole graphs from their sketches. The default method is nsh."""
    from hashgnn.io.datasets.collections import read_collection
    from hashgnn.tasks.classification import GraphTask

    task = GraphTask(read_collection(name, root, edge_labels), choose_device(device), folds)
    report(
        task,
        {(method.method or "nsh").lower(): method.settings() | {"C": penalty}},
        method.seed,
        as_json,
    )


def report(task: "Task", methods: dict[str, dict[str, Any]], seed: int, as_json: bool) -> None:
    """Run each method once, and print its test metrics."""
    from hashgnn.tasks.experiment import Entry, run_experiment

    found = run_experiment(task, [Entry(*method) for method in methods.items()], [seed])
    results = {name: row["mean"] for name, row in found["results"].items()}
    if as_json:
        head = {"method": next(iter(methods)), "protocol": task.protocol, "seed": seed}
        print(json.dumps(head | {"results": results}, indent=2))
    else:
        print(f"Protocol: {task.protocol}.")
        console.print_results(results)
