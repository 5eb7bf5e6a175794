"""`hashgnn embed`: sketch a graph's nodes, or a collection's graphs, and write the result."""

import contextlib
import dataclasses
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from typer import Option

from hashgnn.cli import console, earlier
from hashgnn.cli.options import EdgeLabels, Input, Method, check_fit, choose_device, grouped
from hashgnn.core.errors import InputError
from hashgnn.core.progress import log
from hashgnn.inputs.arguments import check_float, check_int

if TYPE_CHECKING:
    import torch

    from hashgnn.io.store import StoredSketch


class _Embedded(NamedTuple):
    """A sketch, the seconds taken to compute it, and under torchrun this rank's `Shard`."""

    result: "StoredSketch"
    seconds: float
    shard: Any = None


@grouped
def embed(
    output: Annotated[
        Path, Option("-o", "--output", help="A sketch file, .npy, .csv, .tsv or .parquet.")
    ],
    method: Method,
    given: Input,
    dense: Annotated[
        int | None, Option(help="Convert the sketch to float vectors of this length.")
    ] = None,
    word2vec: Annotated[bool, Option("--word2vec", help="Write text that gensim loads.")] = False,
    model: Annotated[
        Path | None, Option(help="Use the model in this sketch file, so that rows are comparable.")
    ] = None,
    align: Annotated[
        Path | None,
        Option(help="Align the vectors with those in this sketch file, by their shared ids."),
    ] = None,
    edge_labels: EdgeLabels = False,
    max_memory: Annotated[
        str | None, Option(help="Work in blocks to stay within this much memory, such as 8G.")
    ] = None,
    timeout: Annotated[float, Option(help="Under torchrun: seconds to wait for a rank.")] = 600,
) -> None:
    """Sketch every node of a graph, or every graph of a collection, and write the result."""
    from hashgnn.io.datasets.collections import is_collection
    from hashgnn.io.writers.export import check_output, write_sketch
    from hashgnn.io.writers.shards import write_shards
    from hashgnn.methods.registry import GRAPH_METHODS, VECTOR_METHODS
    from hashgnn.ops.dispatch import backend_for
    from hashgnn.scale.budget import parse_size
    from hashgnn.scale.drivers import process_group, started_by_torchrun
    from hashgnn.scale.ranks import Ranks

    check_output(output, *given.files(), model, align, word2vec=word2vec)
    stored = None if model is None else earlier.stored_model(model, method)
    frame = None if align is None else earlier.stored_frame(align)
    if stored is not None:
        method = dataclasses.replace(method, method=type(stored).__name__.lower())
    elif frame is not None and method.method is None and frame.model is not None:
        method = dataclasses.replace(method, method=type(frame.model).__name__.lower())
    if word2vec and dense is None and (method.method or "").lower() not in VECTOR_METHODS:
        raise InputError("--word2vec writes vectors; pass --method spectralsketch, or --dense N.")
    budget = None if max_memory is None else parse_size(max_memory)
    device = choose_device(given.device)
    whole = (method.method or "").lower() in GRAPH_METHODS or is_collection(given.edges, given.root)
    shared = started_by_torchrun()
    if frame is not None and (
        shared or budget or (method.method or "").lower() not in VECTOR_METHODS
    ):
        raise InputError(
            "--align needs all vectors in memory; pass --method spectralsketch, hopsketch or "
            "fastrp, without --max-memory or torchrun."
        )
    if dense is not None:
        check_int("--dense", dense, 2)
        if method.method is None and not whole:
            log.info("--method spectralsketch makes better vectors than the default method does.")
        elif (method.method or "").lower() in VECTOR_METHODS:
            if (dim := method.dim if stored is None else stored.dim) not in (None, dense):
                raise InputError(f"--dim is {dim}, but --dense is {dense}; drop --dense.")
            method, dense = dataclasses.replace(method, dim=dense), None
    if edge_labels and not whole:
        raise InputError("--edge-labels is for a collection of graphs; drop it.")
    if whole and (shared or budget is not None):
        raise InputError(
            "A graph collection is not sketched under torchrun or --max-memory; drop it."
        )
    with contextlib.ExitStack() as stack:
        ranks = None
        if shared:
            timeout = check_float("--timeout", timeout, 1)
            ranks = Ranks(None, device := stack.enter_context(process_group(device, timeout)))
        result, seconds, shard = (
            _graphs(method, stored, given, device, edge_labels)
            if whole
            else _nodes(method, stored, given, device, budget, ranks, output)
        )
        if ranks is None:
            write_sketch(
                output, result if frame is None else earlier.aligned(result, frame), dense, word2vec
            )
        else:
            write_shards(output, result, shard, ranks, dense, word2vec)
    if ranks is None or not ranks.rank:
        print(
            f"Wrote {console.literal(output)}: {len(result.ids or ()):,} "
            f"{'graphs' if whole else 'nodes'}, "
            f"method {type(result.model).__name__.lower()}, {result.model!r}, "
            f"in {seconds:.2f} s on the {backend_for(device)} back end."
        )


def _graphs(
    method: Method, stored: Any, given: Input, device: "torch.device", edge_labels: bool
) -> _Embedded:
    """Sketch each graph of a collection. `stored` is the model from `--model`, or None."""
    import torch

    from hashgnn.io.datasets.collections import read_collection
    from hashgnn.io.parts import numbered
    from hashgnn.io.store import StoredSketch
    from hashgnn.methods.registry import GRAPH_METHODS, build

    model = stored or build(
        GRAPH_METHODS, method.method or "nsh", {**method.settings(), "seed": method.seed}
    )
    graphs, start = read_collection(given.edges, given.root, edge_labels), time.perf_counter()
    z = torch.cat(graphs.sketch(model, device))
    return _Embedded(StoredSketch(z, model, numbered(len(z)), {}), time.perf_counter() - start)


def _nodes(
    method: Method,
    stored: Any,
    given: Input,
    device: "torch.device",
    budget: int | None,
    ranks: Any,
    output: Path,
) -> _Embedded:
    """Sketch the nodes of one graph: across `ranks`, in blocks within `budget`, or in one call.

    `stored` is the model from `--model`, or None.
    """
    from hashgnn.io.batches import Division
    from hashgnn.io.store import StoredSketch
    from hashgnn.methods.hop.call import Call, NodeSet
    from hashgnn.methods.hop.sketch import HopSketch
    from hashgnn.methods.registry import NODE_METHODS, build, features_for
    from hashgnn.scale.budget import sketch_in_blocks
    from hashgnn.scale.distributed import sketch_distributed
    from hashgnn.scale.drivers import batch_size, budget_left

    division = (
        Division(batch_size(budget, Path(given.edges), ranks), ranks) if budget or ranks else None
    )
    network = given.suited_to(method.method).read(choose_device("cpu"), division)
    name, settings = method.choose(network)
    model = stored or build(NODE_METHODS, name, {**settings, "seed": method.seed})
    check_fit(name, model.settings, network)
    x, graph, runner = features_for(model, network.x, network.values), network.graph, model
    relations = network.relation_names
    if isinstance(model, HopSketch):
        graph = network.graph_with_relations()
        runner = model._renumbered(network.ids, relations)
    elif stored is not None:
        earlier.warn_of_row_numbers(model, x)
    ids = [] if ranks and ranks.rank else network.ids
    # Without features, the sketch's values are node numbers. `names=None` tells `similar` to name
    # them by the stored node ids.
    names = None if x is None else network.feature_names or {}
    del network
    room: dict[str, Any] = {"device": device, "scratch": output.resolve().parent}
    room["max_memory"] = None if budget is None else budget_left(budget, device)
    start, shard = time.perf_counter(), None
    if ranks is not None:
        z = (shard := sketch_distributed(runner, x, graph, **room)).sketch
        sent = ranks.sum(shard.bytes_sent) / ranks.world  # It also waits for the slowest.
        log.info("Each rank sent %s MiB on average.", f"{sent / 2**20:,.0f}")
    elif budget is not None:
        z = sketch_in_blocks(runner, x, graph, **room)
    else:
        x, graph = None if x is None else x.to(device), graph.to(device)
        # Fit it too, so that the file stores the fit.
        if isinstance(model, HopSketch) and stored is None:
            z = model._fit_and_embed(Call({None: NodeSet.of(x, graph, ids)}, graph, relations)).to(
                "cpu"
            )
        else:
            z = runner(x, graph).to("cpu")
    return _Embedded(StoredSketch(z, model, ids, names), time.perf_counter() - start, shard)
