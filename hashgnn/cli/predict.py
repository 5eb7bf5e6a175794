"""`hashgnn predict`."""

from typing import Annotated

from typer import Option

from hashgnn.cli import console
from hashgnn.cli.options import Count, Input, Seed, check_fit, grouped
from hashgnn.inputs.arguments import check_int


@grouped
def predict(
    given: Input,
    node: Annotated[
        list[str] | None, Option(help="Whose links to predict; may be repeated.")
    ] = None,
    k: Count = 10,
    seed: Seed = 0,
) -> None:
    """List likely missing links: the best of each --node, or of the whole graph."""
    from hashgnn.links.predictor import LinkPredictor, best_links
    from hashgnn.search.neighbors import find_rows

    check_int("k", k)
    network = given.read()
    rows = find_rows(network.ids, node) if node else None
    check_fit("linkpredictor", {}, network)
    found = best_links(LinkPredictor(seed=seed).fit(network.x, network.graph), rows, k)
    lines = [[network.ids[u], network.ids[v], score] for u, v, score in found]
    console.print_table(["node", "new link", "score"], lines, left=(0, 1))
