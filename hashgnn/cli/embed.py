"""`hashgnn embed`."""

import time
from pathlib import Path
from typing import Annotated

from typer import Option

from hashgnn.cli import console
from hashgnn.cli.options import Input, Method, check_fit, grouped


@grouped
def embed(
    output: Annotated[
        Path, Option("-o", "--output", help="A sketch file, .npy, .csv or .parquet.")
    ],
    method: Method,
    given: Input,
) -> None:
    """Sketch every node of a graph, and write the result."""
    from hashgnn.io.export import check_output, write_sketch
    from hashgnn.methods.registry import NODE_METHODS, build, reads_features
    from hashgnn.ops.dispatch import backend_for

    check_output(output, given.edges, given.features)
    network = given.read()
    name, settings = method.choose(network)
    model = build(NODE_METHODS, name, {**settings, "seed": method.seed})
    check_fit(name, settings, network)
    start = time.perf_counter()
    z = model(network.x, network.graph).to("cpu")
    seconds = time.perf_counter() - start
    by_attribute = network.x is not None and reads_features(model)
    names = network.feature_names if by_attribute else dict(enumerate(network.ids))
    write_sketch(output, z, network.ids, model=model, names=names if name != "nodesig" else None)
    print(
        f"Wrote {console.literal(output)}: {len(z):,} nodes, method {name.lower()}, {model!r}, "
        f"in {seconds:.2f} s on the {backend_for(network.graph.device)} back end."
    )
