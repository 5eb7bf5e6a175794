"""`hashgnn embed`."""

import contextlib
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from hashgnn.cli import console
from hashgnn.cli.options import Input, Method, check_fit, choose_device, grouped
from hashgnn.core.errors import InputError
from hashgnn.inputs.arguments import check_float, check_int

if TYPE_CHECKING:
    import torch


@grouped
def embed(
    output: Annotated[
        Path, Option("-o", "--output", help="A sketch file, .npy, .csv or .parquet.")
    ],
    method: Method,
    given: Input,
    dense: Annotated[int | None, Option(help="Write float vectors of this length.")] = None,
    max_memory: Annotated[
        str | None, Option(help="Work in blocks within this, such as 8G.")
    ] = None,
    timeout: Annotated[float, Option(help="Under torchrun: seconds to wait for a rank.")] = 600,
) -> None:
    """Sketch every node of a graph, or every graph of a collection, and write the result."""
    from hashgnn.io.collections import is_collection
    from hashgnn.io.export import check_output, write_sketch
    from hashgnn.methods.registry import GRAPH_METHODS
    from hashgnn.ops.dispatch import backend_for
    from hashgnn.scale.budget import parse_size
    from hashgnn.tasks import embed as task

    check_output(output, given.edges, given.features)
    budget = None if max_memory is None else parse_size(max_memory)
    device = choose_device(given.device)
    whole = (method.method or "").lower() in GRAPH_METHODS or is_collection(given.edges, given.root)
    shared = task.started_by_torchrun()
    if dense is not None:
        check_int("--dense", dense, 2)
    if whole + shared + (budget is not None) > 1:
        raise InputError(
            "A graph collection, torchrun and --max-memory do not combine; choose one."
        )
    with contextlib.ExitStack() as stack:
        if shared:
            device = stack.enter_context(
                task.process_group(device, check_float("--timeout", timeout, 1))
            )
        if whole:
            found = _graphs(method, given, device)
        else:
            found = _nodes(method, given, device, budget, shared, output)
    if found["z"] is not None:
        seconds, model = found.pop("seconds"), found["model"]
        write_sketch(output, dense=dense, **found)
        print(
            f"Wrote {console.literal(output)}: {len(found['z']):,} "
            f"{'graphs' if whole else 'nodes'}, "
            f"method {type(model).__name__.lower()}, {model!r}, "
            f"in {seconds:.2f} s on the {backend_for(device)} back end."
        )


def _graphs(method: Method, given: Input, device: "torch.device") -> dict[str, Any]:
    import torch

    from hashgnn.io.collections import read_collection
    from hashgnn.io.parts import numbered
    from hashgnn.methods.registry import GRAPH_METHODS, build

    model = build(GRAPH_METHODS, method.method or "nsh", {**method.settings(), "seed": method.seed})
    graphs, start = read_collection(given.edges, given.root), time.perf_counter()
    z = torch.cat(graphs.sketch(model, device))
    return {
        "z": z,
        "ids": numbered(len(z)),
        "model": model,
        "names": {},
        "seconds": time.perf_counter() - start,
    }


def _nodes(
    method: Method,
    given: Input,
    device: "torch.device",
    budget: int | None,
    shared: bool,
    output: Path,
) -> dict[str, Any]:
    from hashgnn.io.read import read_network
    from hashgnn.methods.registry import NODE_METHODS, build
    from hashgnn.tasks import embed as task

    network = read_network(given.edges, given.features, given.options())
    name, settings = method.choose(network)
    model = build(NODE_METHODS, name, {**settings, "seed": method.seed})
    check_fit(name, settings, network)
    found = {"ids": network.ids, "model": model, "names": task.id_names(model, network)}
    start, z = time.perf_counter(), None
    if shared:
        share = task.take_share(model, network, device)
        del network
        z = share.run().gather()
    elif budget is not None:
        z = task.embed_within(model, network, device, budget, output.resolve().parent)
    else:
        network = network.to(device)
        z = model(network.x, network.graph)
    return found | {"z": z if z is None else z.to("cpu"), "seconds": time.perf_counter() - start}
