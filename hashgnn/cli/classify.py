"""`hashgnn classify`: predict the classes of unlabelled nodes with `NodePredictor`."""

import dataclasses
import json
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from hashgnn.cli import console
from hashgnn.cli.options import Input, Json, LabelHeader, Labels, Seed, TableOutput, grouped
from hashgnn.core.errors import InputError
from hashgnn.inputs.arguments import check_choice

if TYPE_CHECKING:
    from hashgnn.io.network import Network
    from hashgnn.nodes.predictor import NodePredictor

_BLOCK = 2**16
_FEW_CLASSES = 20


@grouped
def classify(
    given: Input,
    labels: Labels = None,
    output: TableOutput = None,
    every: Annotated[
        bool,
        Option("--all", help="Also write the labelled nodes, with their out-of-fold predictions."),
    ] = False,
    node_type: Annotated[
        str | None, Option(help="With --bipartite: user or item, whichever the labels name.")
    ] = None,
    label_header: LabelHeader = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Predict the class of every unlabelled node, and print a cross-validated score.

    The table that -o writes has each node's id, class and probability. If nodes can have several
    classes, it has a row for each class with a probability above 0.5, or else for the likeliest.
    """
    import numpy as np

    from hashgnn.io.features.labels import features_label_column, leaked_column, read_labels
    from hashgnn.io.node_data import own_classes
    from hashgnn.io.writers.tables import check_table_output, write_table
    from hashgnn.nodes.predictor import NodePredictor
    from hashgnn.tasks.classification import fit_predictor

    if output is not None:
        check_table_output(output, *given.files(), labels)
    predictor = NodePredictor(seed=seed)
    column = features_label_column(given.features, labels, given, label_header)
    network = dataclasses.replace(given, label_column=column).suited_to("nodepredictor").read()
    if leak := leaked_column(network.feature_names, labels, given, label_header):
        raise InputError(leak)
    ids, first = _nodes_to_label(network, node_type)
    if labels is None:
        member, names = own_classes(network, given)
    else:
        member, names = read_labels(labels, ids, given, label_header)
    _check_classes(member, names)
    known = member.any(1)
    fit_predictor(
        predictor, network, np.pad(member, ((first, len(network.ids) - first - len(ids)), (0, 0)))
    )

    protocol = (
        f"cross-validation on {known.sum():,} labelled nodes in {member.any(0).sum():,} classes"
    )
    if several := int((member.sum(1) > 1).sum()):
        protocol += f"; {several:,} node(s) have several, so each class is predicted on its own"
    results = predictor.cv_scores()
    if "auc" in results["nodepredictor"]:
        used = np.flatnonzero(member.any(0))
        protocol += f"; AUC and AP are for {names[used[1 - member.sum(0)[used].argmax()]]!r}"
    if as_json:
        print(json.dumps({"protocol": protocol, "seed": seed, "results": results}, indent=2))
    else:
        print(f"Protocol: {console.literal(protocol)}.")
        console.print_results(results)
    if output is not None:
        asked = np.flatnonzero(~known | every)
        count = write_table(output, {"node": ids, "class": names}, _rows(predictor, asked, first))
        hint = " Every node has a label; --all writes those too." * (not len(asked))
        console.note(f"Wrote {output}: {count:,} rows for {len(asked):,} nodes.{hint}")


def _nodes_to_label(network: "Network", node_type: str | None) -> tuple[list[str], int]:
    """The ids of the node set to classify, without any prefix, and its first node's number."""
    from hashgnn.io.nodes import SIDES

    if network.sides is None:
        if node_type is not None:
            raise InputError("--node-type chooses between two node sets; pass --bipartite too.")
        return network.ids, 0
    if node_type is None:
        raise InputError(
            "The graph has two node sets; say which the labels name with --node-type user or item."
        )
    side = SIDES.index(check_choice("--node-type", node_type, SIDES))
    return network.sides[side].ids, side * len(network.sides[0].ids)


def _check_classes(member: Any, names: list[str]) -> None:
    used = [name for name, count in zip(names, member.sum(0), strict=True) if count]
    if len(used) < 2:
        raise InputError(f"The labelled nodes have the classes {used}; label at least two classes.")
    if len(used) > max(_FEW_CLASSES, member.sum() / 2):
        raise InputError(
            f"The {member.any(1).sum():,} labelled nodes have {len(used):,} classes, such as "
            f"{used[:3]}. Choose another column with --label-column; or, to predict numbers, pass "
            "them to hashgnn.NodePredictor in Python."
        )


def _rows(predictor: "NodePredictor", nodes: Any, first: int) -> Iterator[dict[str, Any]]:
    """Yield blocks of the output table. `nodes` are numbered from the graph's node `first`."""
    import numpy as np

    for start in range(0, max(1, len(nodes)), _BLOCK):
        some = nodes[start : start + _BLOCK]
        chances = predictor.predict_proba(some + first).numpy(force=True)
        chosen = chances > 0.5
        chosen[np.arange(len(some)), chances.argmax(1)] = True
        rows, classes = chosen.nonzero()
        yield {"node": some[rows], "class": classes, "probability": chances[rows, classes]}
