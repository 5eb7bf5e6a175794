"""The groups of options that several commands share."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, get_args

from typer import Argument, Option

from hashgnn.core.errors import BackendError, InputError
from hashgnn.core.progress import log
from hashgnn.io.options import ReadOptions

if TYPE_CHECKING:
    import torch

    from hashgnn.io.network import Network

Json = Annotated[bool, Option("--json", help="Print the results as JSON.")]
Count = Annotated[int, Option("-k", help="How many to list for each node.")]
Device = Annotated[str, Option(help="auto, cpu, cuda or cuda:N.")]
Seed = Annotated[int, Option(help="The random seed for the hashes and any data split.")]
TableOutput = Annotated[
    Path | None, Option("-o", "--output", help="Write a .csv, .tsv or .parquet table.")
]
LabelHeader = Annotated[bool | None, Option(help="Whether the labels have a header row.")]
Labels = Annotated[
    Path | None, Option(help="A table of nodes and their labels. A node may have several.")
]
EdgeLabels = Annotated[
    bool, Option("--edge-labels", help="nsh, kath: use a collection's edge labels.")
]
Root = Annotated[str | None, Option(help="The folder that holds named data sets, such as cora.")]


@dataclass(frozen=True)
class Input(ReadOptions):
    """The options that name the input files and say how to read them.

    `offered` lists the fields of `ReadOptions` that become command-line options.
    """

    edges: Annotated[str, Argument(metavar="EDGES", help="A graph file, or a data set's name.")]
    features: Annotated[Path | None, Option(help="A table, JSON or matrix of features.")] = None
    user_features: Annotated[Path | None, Option(help="With --bipartite: the users' features.")] = (
        None
    )
    item_features: Annotated[Path | None, Option(help="With --bipartite: the items' features.")] = (
        None
    )
    device: Device = "auto"
    offered: ClassVar[Container[str]] = vars(ReadOptions()).keys() - {"time", "time_format"}

    def files(self) -> list[Any]:
        return [self.edges, self.features, self.user_features, self.item_features]

    def suited_to(self, *methods: str | None) -> "Input":
        """A copy with the reading options adjusted for these methods.

        Features are not binarised if all the methods take continuous values. Free text is read as
        bags of words by default if each method, baselines aside, is hopsketch or nodepredictor.
        """
        from hashgnn.methods.registry import VECTOR_METHODS

        takers = (*VECTOR_METHODS, "features", "majority", "linkpredictor", "nodepredictor")
        takes_values = [(name or "").lower() in takers for name in methods]
        given = dataclasses.replace(self, binarize=0) if methods and all(takes_values) else self
        names = {(name or "").lower() for name in methods} - {"features", "majority"}
        if self.text_columns is None and names and names <= {"hopsketch", "nodepredictor"}:
            return dataclasses.replace(given, text_columns="auto")
        return given

    def read(self, device: "torch.device | None" = None, division: Any = None) -> "Network":
        from hashgnn.io.read import read_network

        device, sides = (
            device or choose_device(self.device),
            (self.user_features, self.item_features),
        )
        if any(sides) and self.features is not None:
            raise InputError("--features is for one node set; drop it, or those of the sides.")
        features = sides if any(sides) else self.features
        return read_network(self.edges, features, self, division).to(device)


@dataclass(frozen=True)
class TimedInput(Input):
    """`Input` with `--time` and `--time-format`, for commands that take temporal graphs."""

    offered = vars(ReadOptions()).keys()


@dataclass(frozen=True)
class Method:
    """The options that choose a method and its settings. None leaves the method's default."""

    method: Annotated[
        str | None,
        Option(
            help="For vectors: spectralsketch, hopsketch or fastrp. "
            "For compact codes: hashgnn, mpsketch, "
            "nethash, nodesketch, nodesig or lonesampler; by default hashgnn with features and "
            "nodesig without. For whole graphs: nsh, kath or schash."
        ),
    ] = None
    dim: Annotated[
        int | None,
        Option(
            help="The number of floats, sampled ids or bits in a row.  [default: 256 for "
            "vectors, else the method's]"
        ),
    ] = None
    layers: Annotated[
        int | None,
        Option(help="The number of layers, or hops.  [default: the method's, 2 to 5]"),
    ] = None
    seed: Seed = 0
    self_weight: Annotated[
        float | None,
        Option(help="spectralsketch: the weight of a node's own features.  [default: 0.4]"),
    ] = None
    strength: Annotated[
        float | None,
        Option(
            help="fastrp: scale each node's initial vector by its degree to this power.  "
            "[default: 0]"
        ),
    ] = None
    use_ids: Annotated[
        bool | None,
        Option(
            help="hopsketch: start featureless nodes from their position in the graph.  "
            "[default: use-ids]"
        ),
    ] = None
    neighbor_weight: Annotated[
        float | None,
        Option(help="hashgnn: above 1, sample neighbours' attributes more often.  [default: 1]"),
    ] = None
    decay: Annotated[
        float | None,
        Option(help="nethash: how fast distant hops lose weight.  [default: the degree entropy]"),
    ] = None
    alpha: Annotated[
        float | None, Option(help="nodesketch, nodesig: the weight of each further hop.")
    ] = None
    distribution: Annotated[
        str | None,
        Option(
            help="nodesig: the projection's distribution, cauchy or gaussian.  [default: cauchy]"
        ),
    ] = None
    use_features: Annotated[
        bool | None, Option(help="nodesig: propagate the node features too.")
    ] = None
    p: Annotated[
        int | None,
        Option(
            "--p", help="lonesampler: 0 samples uniformly; 1 or 2 favours what many walks reach."
        ),
    ] = None
    summary_size: Annotated[
        int | None,
        Option(help="lonesampler: the attributes kept for each node when --p is 1 or 2."),
    ] = None
    nested: Annotated[
        bool | None,
        Option(help="nsh: pass each label's hash bucket on to the next round, as the paper does."),
    ] = None
    arity: Annotated[
        int | None, Option(help="kath: the most children of a tree node.  [default: 4]")
    ] = None
    select: Annotated[
        str | None,
        Option(help="kath: how children are chosen, truncate or minhash.  [default: truncate]"),
    ] = None
    max_simplex_dim: Annotated[
        int | None,
        Option(help="schash: the largest simplices; 1 is edges and 2 is triangles.  [default: 2]"),
    ] = None
    max_simplices: Annotated[
        int | None,
        Option(help="schash: refuse a graph with more simplices than this.  [default: 2000000]"),
    ] = None

    def settings(self) -> dict[str, Any]:
        """The constructor arguments that were given, without the seed."""
        given = {
            k: v for k, v in vars(self).items() if v is not None and k not in ("method", "seed")
        }
        return {"num_layers" if name == "layers" else name: value for name, value in given.items()}

    def choose(self, network: "Network") -> tuple[str, dict[str, Any]]:
        """The method's name and settings. With no --method, the one that suits the input."""
        from hashgnn.methods.registry import default_node_method

        if self.method is not None:
            return self.method.lower(), self.settings()
        name, settings = default_node_method(
            network.x is not None, network.graph.edge_weight is not None
        )
        return name, settings | self.settings()


@dataclass(frozen=True)
class Methods(Method):
    """`Method` for commands that compare several, where `--method` may be repeated."""

    method: Annotated[
        list[str] | None,
        Option(
            help="As for embed, or nodepredictor, or features for the features alone. "
            "Repeat it, or list several with commas, to compare them."
        ),
    ] = None  # type: ignore[assignment]

    def names(self) -> list[str]:
        listed = (name.strip().lower() for names in self.method or () for name in names.split(","))
        return list(dict.fromkeys(listed))


def check_fit(name: str, settings: dict[str, Any], network: "Network") -> None:
    """Raise an error if the method cannot use the edge weights, and log if it ignores features."""
    from hashgnn.methods.registry import NODE_METHODS, build, reads_features

    if name in NODE_METHODS:
        model = build(NODE_METHODS, name, settings)
        weights, features = model.layers[0].uses_edge_weight, reads_features(model)
    else:
        weights, features = name not in ("elph", "buddy", "gcn"), True
    if network.graph.edge_weight is not None and not weights:
        raise InputError(
            f"{name} cannot use weights, as nodesig and nodesketch can; "
            "drop --weight, or for a matrix pass --unweighted."
        )
    if network.x is not None and not features:
        log.info("%s does not read the features with these settings.", name)


def choose_device(name: str) -> "torch.device":
    import torch

    if name == "auto":
        name = "cuda" if torch.cuda.is_available() else "cpu"
    kind, _, number = name.partition(":")
    if name != "cpu" and not (kind == "cuda" and (name == kind or number.isdecimal())):
        raise InputError(f"--device is {name!r}; choose auto, cpu, cuda or cuda:N.")
    if kind == "cuda" and int(number or 0) >= torch.cuda.device_count():
        raise BackendError(
            f"--device is {name}, but torch sees {torch.cuda.device_count()} GPU(s); "
            "use --device cpu."
        )
    return torch.device(name)


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Spread a command's dataclass parameters into the flat signature that typer reads."""
    groups: dict[str, Any] = {}
    flat: list[inspect.Parameter] = []
    for parameter in inspect.signature(command).parameters.values():
        if dataclasses.is_dataclass(parameter.annotation):
            groups[parameter.name] = parameter.annotation, [*_fields(parameter.annotation)]
            flat += groups[parameter.name][1]
        else:
            flat.append(parameter)

    @functools.wraps(command)
    def call(**values: Any) -> None:
        built = {
            name: group(**{f.name: values.pop(f.name) for f in fields})
            for name, (group, fields) in groups.items()
        }
        command(**built, **values)

    flat = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in flat]
    vars(call)["__signature__"] = inspect.Signature(flat)
    call.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return call


def _fields(group: Any) -> Iterator[inspect.Parameter]:
    """A group's own fields, and those of `ReadOptions` that it lists in `offered`."""
    for field in inspect.signature(group).parameters.values():
        kind, text = get_args(field.annotation)
        if not isinstance(text, str):
            yield field
        elif field.name in group.offered:
            names = [f"--{field.name.replace('_', '-')}"] * (kind is bool)  # It has no --no- form.
            typed = str | None if str in get_args(kind) else kind
            yield field.replace(annotation=Annotated[typed, Option(*names, help=text)])
