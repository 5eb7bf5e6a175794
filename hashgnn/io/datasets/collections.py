"""Collections of graphs: TU data sets, and OGB's `ogbg-*`."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from hashgnn.core.errors import FileError, InputError
from hashgnn.core.progress import log, track
from hashgnn.inputs.graph import Graph
from hashgnn.io.datasets.ogb_sets import open_ogb
from hashgnn.io.datasets.pyg_sets import open_dataset
from hashgnn.io.options import Folder, ReadOptions
from hashgnn.io.tables import cells
from hashgnn.io.tables.header import stray_line
from hashgnn.io.tables.read import read_table
from hashgnn.methods.labels import edge_labels

_GRAPHS_PER_CALL = 2048


@dataclass(frozen=True)
class Collection:
    """Many graphs joined into one disjoint union, in order, like a PyG `Batch`.

    Attributes:
        x: The categorical node labels, if any.
        size: The number of graphs.
        labels: The target of each graph, if any.
        split: For OGB, the graph indices of each part of the official split.
        metric: For OGB, the name of the official metric.
        labelled: `[3, E]`: the edges as listed, with their edge labels in the third row.
    """

    name: str
    x: Tensor | None
    graph: Graph
    size: int
    labels: NDArray[Any] | None
    split: dict[str, NDArray[Any]] | None = None
    metric: str | None = None
    labelled: Tensor | None = None

    def sketch(self, model: Any, device: torch.device) -> list[Tensor]:
        """Sketch the graphs on `device` in batches, and return each batch's rows on the host."""
        batch, edges = self.graph.batch, self.graph.senders
        assert batch is not None
        blocks = []
        for first in track(range(0, self.size, _GRAPHS_PER_CALL), "blocks of graphs"):
            count = min(_GRAPHS_PER_CALL, self.size - first)
            start, stop = torch.searchsorted(
                batch, batch.new_tensor([first, first + count])
            ).tolist()
            rows = edges.between(start, stop)
            pairs = torch.stack([rows.ids.long() - start, rows.rows()]).to(device)
            types = None
            if (listed := self.labelled) is not None:
                own = listed[:, (listed[0] >= start) & (listed[0] < stop)].to(device)
                pairs, types = own[:2] - start, own[2]
            x = None if self.x is None else self.x[start:stop].to(device)
            owners = (batch[start:stop] - first).to(device)
            blocks.append(
                model(x, pairs, batch=owners, num_graphs=count, edge_type=types).to("cpu")
            )
        return blocks


def is_collection(name: str, root: Folder | None) -> bool:
    return name.startswith("ogbg-") or _tu_edges(name, root) is not None


def read_collection(name: str, root: Folder | None, with_edge_labels: bool = False) -> Collection:
    """Read a collection by its name under `root`, or by the path of a TU folder.

    PyG downloads a TU data set that is missing.
    """
    if name.startswith("ogbg-"):
        found = _read_ogb(name, root)
    else:
        if Path(name).is_file():
            raise InputError(
                f"{name} is one graph; pass a TU folder or data set, or an ogbg-* name."
            )
        if _tu_edges(name, root) is None:
            open_dataset("TUDataset", name, root)
        found = _read_tu(_tu_edges(name, root) or Path(f"{name}_A.txt"))
    labels = "degrees as labels" if found.x is None else "with node labels"
    if with_edge_labels and found.labelled is None:
        raise InputError(f"{name} has no edge labels; drop --edge-labels.")
    if found.labelled is not None:
        labels += (
            ", and edge labels" if with_edge_labels else "; --edge-labels would use the edges' too"
        )
    found = found if with_edge_labels else replace(found, labelled=None)
    log.info(
        "Read %s graphs, %s nodes, %s.", f"{found.size:,}", f"{found.graph.num_nodes:,}", labels
    )
    return found


def _tu_edges(name: str, root: Folder | None) -> Path | None:
    """The path of a TU data set's edge file, `NAME_A.txt`, or None if it is not found."""
    folders = [Path(name)] if root is None else [Path(root, name), Path(name)]
    found = (
        sorted(place.glob("*_A.txt")) for f in folders for place in (f / "raw", f) if place.is_dir()
    )
    return next((paths[0] for paths in found if len(paths) == 1), None)


def _read_tu(edge_file: Path) -> Collection:
    name = edge_file.name.removesuffix("_A.txt")

    def numbers(part: str, rows: int | None = None) -> Any:
        path = edge_file.with_name(f"{name}_{part}.txt")
        if rows is not None and not path.exists():
            return None
        table = read_table(path, ReadOptions(delimiter=","), "", [])
        if table.titles:
            raise stray_line(table, "is no row of numbers")
        values = np.stack([cells.numbers(table, i, ".") for i in range(len(table.columns))], 1)
        if (values != values.round()).any():
            raise table.error(int((values != values.round()).any(1).argmax()), "use whole numbers.")
        if rows not in (None, len(values)):
            raise FileError(f"{path} has {len(values)} rows where {rows} are needed; mend it.")
        return torch.from_numpy(values.astype(np.int64))

    batch = numbers("graph_indicator")[:, 0] - 1
    if (batch.diff() < 0).any():
        raise FileError(f"{name}_graph_indicator.txt is not in order; list nodes graph by graph.")
    try:
        graph = Graph(edges := numbers("A").t() - 1, batch=batch)
    except InputError as error:
        raise FileError(f"{edge_file} does not fit its graphs, counting from 0: {error}") from error
    size = int(batch[-1]) + 1
    labels = numbers("graph_labels", size)
    x = numbers("node_labels", len(batch))
    try:
        labelled = _labelled(edges, numbers("edge_labels", edges.size(1)))
    except FileError as error:  # Broken edge labels matter only if the user asks for them.
        log.info("The edge labels are not used: %s", error)
        labelled = None
    classes = None if labels is None else labels.numpy()
    return Collection(name, x, graph, size, classes, labelled=labelled)


def _labelled(edges: Tensor, labels: Tensor | None) -> Tensor | None:
    return None if labels is None else torch.cat([edges, edge_labels(labels)[None]])


def _read_ogb(name: str, root: Folder | None) -> Collection:
    with open_ogb(name, root) as dataset:
        graphs, labels, split = dataset.graphs, np.asarray(dataset.labels), dataset.get_idx_split()
    sizes = np.array([graph["num_nodes"] for graph in graphs])
    starts = np.cumsum(sizes) - sizes
    edges = np.concatenate([g["edge_index"] + s for g, s in zip(graphs, starts, strict=True)], 1)
    batch = torch.from_numpy(np.repeat(np.arange(len(graphs)), sizes))
    features = [graph["node_feat"] for graph in graphs]
    x = None if features[0] is None else torch.from_numpy(np.concatenate(features))
    graph = Graph(torch.from_numpy(edges), batch=batch)
    bonds = [graph["edge_feat"] for graph in graphs]
    types = None if bonds[0] is None else torch.from_numpy(np.concatenate(bonds))
    labelled = _labelled(torch.from_numpy(edges), types)
    return Collection(name, x, graph, len(graphs), labels, split, dataset.eval_metric, labelled)
