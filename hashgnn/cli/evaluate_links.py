"""`hashgnn evaluate links`."""

import json
from typing import Annotated

from typer import Option

from hashgnn.cli import console
from hashgnn.cli.options import Input, Json, Method, check_fit, grouped


@grouped
def links(
    method: Method,
    given: Input,
    holdout: Annotated[float, Option(help="The share of edges to test on.")] = 0.2,
    hits: Annotated[list[int] | None, Option(help="A K for Hits@K; may be repeated.")] = None,
    as_json: Json = False,
) -> None:
    """Hold edges out, sketch only the rest, and rank them against as many non-edges."""
    from hashgnn.errors import check_float
    from hashgnn.tasks.links import compare
    from hashgnn.tasks.metrics import HITS
    from hashgnn.tasks.scorers import SketchScorer, make_scorer
    from hashgnn.tasks.splits import split_links

    check_float("--holdout", holdout, 1e-9, 1)
    network = given.read()
    scorer = make_scorer(*method.choose(network), method.seed)
    if isinstance(scorer, SketchScorer):
        check_fit(scorer.model, network)
    split = split_links(
        network.graph, valid=0, test=holdout, directed=network.directed, seed=method.seed
    )
    results = compare(scorer, network.x, split, hits or HITS)
    held, negatives = (pairs.size(1) for pairs in split.test)
    if as_json:
        protocol = {"held_out": held, "negatives": negatives, "seed": method.seed}
        print(json.dumps({"method": scorer.name, **protocol, "results": results}, indent=2))
    else:
        print(f"{held:,} held-out edges against {negatives:,} non-edges; training edges only.")
        console.print_results(results)
