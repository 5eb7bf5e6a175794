"""One of PyG's data sets, by name."""

from hashgnn.io.datasets.pyg_sets import NODE_SETS, open_dataset
from hashgnn.io.formats._source import Source
from hashgnn.io.formats.matrix import matrix_attributes
from hashgnn.io.parts import ParsedGraph, numbered


def read(source: Source) -> ParsedGraph:
    """One of `NODE_SETS`. PyG downloads it into `options.root` if it is not there."""
    kind, title = NODE_SETS[str(source.given).lower()]
    if not title:
        from torch_geometric.datasets import KarateClub

        data = KarateClub()[0]
    else:
        data = open_dataset(kind, title, source.options.root)[0]
    attributes = matrix_attributes(data.x.numpy())
    return ParsedGraph(
        numbered(data.num_nodes), data.edge_index.numpy(), None, attributes, data.y.numpy()
    )
