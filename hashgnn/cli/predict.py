"""`hashgnn predict`: list likely missing links with `LinkPredictor`."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from hashgnn.cli import console
from hashgnn.cli.options import Count, Json, Seed, TableOutput, TimedInput, grouped
from hashgnn.core.errors import FileError, InputError
from hashgnn.inputs.arguments import check_int

if TYPE_CHECKING:
    from hashgnn.io.network import Network
    from hashgnn.links.predictor import LinkPredictor
    from hashgnn.links.serving.listing import Suggestions

_REASONS = 3


@grouped
def predict(
    given: TimedInput,
    node: Annotated[
        list[str] | None, Option(help="A node to predict links for; may be repeated.")
    ] = None,
    every: Annotated[bool, Option("--all", help="Predict links for every node or user.")] = False,
    k: Count = 10,
    output: TableOutput = None,
    explain: Annotated[
        bool, Option("--explain", help="Name the neighbours behind each link.")
    ] = False,
    repeats: Annotated[
        bool, Option("--repeats", help="Also suggest existing links, for events that recur.")
    ] = False,
    save: Annotated[Path | None, Option(help="Store the fitted predictor in this file.")] = None,
    predictor: Annotated[
        Path | None, Option(help="Apply this stored predictor to EDGES, instead of fitting one.")
    ] = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """List the likeliest missing links: for each --node, for --all nodes, or in the whole graph."""
    from hashgnn.io.writers.tables import check_table_output
    from hashgnn.links.serving import listing
    from hashgnn.search.neighbors import find_rows

    check_int("k", k)
    if (node and every) or (output and as_json):
        raise InputError(
            f"{'-o and --json' if output and as_json else '--node and --all'} disagree; drop one."
        )
    if output is not None:
        check_table_output(output, *given.files(), predictor, save)
    if save is not None:
        _check_save(save, given)
    network = given.suited_to("linkpredictor").read()
    sources, targets = (side.ids for side in network.sides) if network.sides else [network.ids] * 2
    rows = find_rows(sources, node) if node else None
    fitted = _fitted(network, predictor, seed)
    if save is not None:
        fitted.save(save)
    blocks: Iterable[Suggestions] = (
        listing.for_each(fitted, rows, k, repeats)
        if node or every
        else [listing.overall(fitted, k, repeats)]
    )
    if explain:
        blocks = (listing.explained(fitted, block, _REASONS) for block in blocks)
    if output is None:
        _print(blocks, sources, targets, explain, as_json)
    else:
        _write(output, blocks, sources, targets, network.sides is not None)


def _check_save(path: Path, given: TimedInput) -> None:
    from hashgnn.io.store import EXPORTS
    from hashgnn.io.writers.export import check_output

    if path.suffix.lower() in (*EXPORTS, ".tsv", ".txt", ".json"):
        raise FileError(f"{path} would hold a predictor; end its name in .predictor.")
    check_output(path, *given.files())


def _fitted(network: "Network", stored: Path | None, seed: int) -> "LinkPredictor":
    """Fit a predictor on the network, or load the `stored` one and apply it to the network."""
    from hashgnn.links.graph.arguments import Given
    from hashgnn.links.predictor import LinkPredictor

    x, edges = network.link_features, network.listed or network.graph
    graph = Given(x, edges, node_type=network.node_type)
    if stored is None:
        return LinkPredictor(directed=network.directed, seed=seed)._learn(graph)
    loaded = LinkPredictor.load(stored, network.graph.device)
    problem = loaded._fitted().problem
    for flag, then, now in (
        ("--bipartite", problem.two_sided, network.sides is not None),
        ("--directed", problem.directed, network.directed),
        ("--time", problem.times is not None, getattr(edges, "edge_time", None) is not None),
        ("features", problem.x is not None, x is not None),
    ):
        if then != now:
            how = "with" if then else "without"
            raise InputError(f"{stored} was fitted {how} {flag}; read EDGES {how} that too.")
    if problem.weights is not None and edges.edge_weight is None:
        # Another file numbers its nodes anew, so the stored weights cannot be looked up.
        raise InputError(f"{stored} was fitted with --weight; read EDGES with that too.")
    return loaded._on(graph)


def _print(
    blocks: Iterable["Suggestions"],
    sources: list[str],
    targets: list[str],
    explain: bool,
    as_json: bool,
) -> None:
    lines: list[list[Any]] = []
    for found in blocks:
        rows = zip(
            found.sources.tolist(), found.targets.tolist(), found.scores.tolist(), strict=True
        )
        block = [[sources[u], targets[v], score] for u, v, score in rows]
        for line, via in zip(block, [] if found.via is None else found.via.tolist(), strict=False):
            names = [targets[w] for w in via if w >= 0]
            line.append(names if as_json else ", ".join(names))
        lines += block
    if as_json:
        console.print_json(["node", "link", "score", *["via"] * explain], lines)
    else:
        console.print_table(["node", "new link", "score", *["via"] * explain], lines, (0, 1, 3))


def _write(
    path: Path, blocks: Iterable["Suggestions"], sources: list[str], targets: list[str], sided: bool
) -> None:
    from hashgnn.io.nodes import SIDES
    from hashgnn.io.writers.tables import write_table

    names = *(SIDES if sided else ("source", "target")), "rank", "score", "via"
    tables = (
        {
            n: part.numpy(force=True)
            for n, part in zip(names, found, strict=True)
            if part is not None
        }
        for found in blocks
    )
    count = write_table(path, {names[0]: sources, names[1]: targets, "via": targets}, tables)
    print(f"Wrote {console.literal(path)}: {count:,} links.")
