"""The layout of `--help`: an example, then the options in sections, the common ones first."""

from typing import Any

from typer.core import TyperCommand

_NODE_SETTINGS = (
    "self_weight strength use_ids neighbor_weight decay alpha distribution use_features p "
    "summary_size"
)
_GRAPH_SETTINGS = "nested arity select max_simplex_dim max_simplices"
# Section titles and their options. Any other option is listed first, under "Options".
_SECTIONS = {
    "The kind of graph": "directed bipartite weight min_weight unweighted time time_format "
    "skip_incomplete root edge_labels",
    "Features and labels": "user_features item_features id_column feature_columns skip_columns "
    "text_columns label_column unlabelled binarize feature_format feature_header label_header",
    "Files that do not show their layout": "format source target header delimiter decimal comment "
    "encoding skip_rows sheet variable",
    "Settings of one method": f"{_NODE_SETTINGS} {_GRAPH_SETTINGS}",
    "Large graphs and devices": "device max_memory timeout",
}
# The options hidden from each command's help. They are still accepted.
_UNLISTED = {
    "embed": "unlabelled",
    "predict": "binarize unlabelled",
    "classify": "binarize",
    "inspect": "binarize unlabelled device",
    "links": f"{_GRAPH_SETTINGS} unlabelled",
    "nodes": f"{_GRAPH_SETTINGS} user_features item_features",
    "graphs": _NODE_SETTINGS,
}
_NODE_METHODS = (
    "spectralsketch, hopsketch, fastrp, hashgnn, mpsketch, nethash, nodesketch, "
    "nodesig or lonesampler"
)
_DEFAULT = "[default: hashgnn with features, else nodesig]"
_METHODS = {
    "links": "linkpredictor, elph, buddy, gcn, common-neighbors, adamic-adar, resource-allocation, "
    f"popularity, pagerank, edgebank, or the similarity of {_NODE_METHODS}.  {_DEFAULT}",
    "nodes": f"nodepredictor, {_NODE_METHODS}; or features. List several with commas.  {_DEFAULT}",
    "graphs": "nsh, kath or schash.  [default: nsh]",
}
_EXAMPLES = {
    "embed": "embed edges.csv --features features.csv --method spectralsketch -o vectors.parquet",
    "inspect": "inspect orders.csv",
    "similar": "similar graph.sketch --all -k 5 -o neighbours.csv",
    "predict": "predict ratings.csv --bipartite --all -o links.csv",
    "classify": "classify edges.csv --features features.csv --labels labels.csv -o predicted.csv",
    "plot": "plot graph.sketch --labels labels.csv -o map.png",
    "run": "run experiment.yaml",
    "links": "evaluate links edges.csv --method linkpredictor",
    "nodes": "evaluate nodes edges.csv --labels labels.csv --method spectralsketch",
    "graphs": "evaluate graphs MUTAG --root data --method kath",
}


class Sectioned(TyperCommand):
    """A typer command whose help shows an example and groups the options into sections."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        name = self.name or ""
        homes = {option: title for title, names in _SECTIONS.items() for option in names.split()}
        groups: dict[str, list[Any]] = {title: [] for title in ("Arguments", "Options", *_SECTIONS)}
        for parameter in self.get_params(ctx):
            record = parameter.get_help_record(ctx)
            if record is None or parameter.name in _UNLISTED.get(name, "").split():
                continue
            if parameter.name == "method" and name in _METHODS:
                record = record[0], _METHODS[name]
            title = homes.get(parameter.name or "", "Options")
            groups["Arguments" if parameter.param_type_name == "argument" else title].append(record)
        if name in _EXAMPLES:
            with formatter.section("Example"):
                formatter.write(f"  hashgnn {_EXAMPLES[name]}\n")
        for title, records in groups.items():
            if records:
                with formatter.section(title):
                    formatter.write_dl(records)
