"""Type aliases for the forms that public arguments may take.

They are for readers and type checkers. Each is a string at run time, so that naming a PyG or
networkx type imports nothing.
"""

from typing import TYPE_CHECKING, TypeAlias

if TYPE_CHECKING:
    from collections.abc import Mapping, Sequence
    from datetime import date

    import networkx as nx
    import numpy as np
    from numpy.typing import NDArray
    from scipy.sparse import sparray, spmatrix
    from torch import Tensor
    from torch_geometric.data import Data, HeteroData, TemporalData

    from hashgnn.inputs.graph import Graph
    from hashgnn.inputs.hetero import EdgeType

Array: TypeAlias = "Tensor | NDArray[np.generic]"
"""A tensor or a NumPy array."""

Matrix: TypeAlias = "Array | sparray | spmatrix"
"""A dense or sparse matrix with a row for each item."""

WholeGraph: TypeAlias = "Data | HeteroData | TemporalData | nx.Graph"
"""A graph object that holds its own edges, so that no `edge_index` is needed."""

FeaturesByType: TypeAlias = "tuple[Matrix | None, Matrix | None] | Mapping[str, Matrix]"
"""The features of users and items, or of each node type."""

FeaturesOrGraph: TypeAlias = "Matrix | FeaturesByType | WholeGraph | None"
"""The argument `x`: node features, None if there are none, or a whole graph."""

EdgesLike: TypeAlias = "Matrix | Graph | TemporalData | nx.Graph | Mapping[EdgeType, Tensor]"
"""The argument `edge_index`: pairs `[2, E]`, an adjacency matrix, a graph, or pairs by type."""

EdgeValues: TypeAlias = "Array | Mapping[EdgeType, Tensor]"
"""A value for each edge, `[E]`, or such a vector for each edge type."""

NodeValues: TypeAlias = "Array | tuple[Tensor | None, Tensor | None] | Mapping[str, Tensor]"
"""A value for each node, `[N]`, or such a vector for users and items, or for each node type."""

NodeCounts: TypeAlias = "int | tuple[int | None, int | None] | Mapping[str, int]"
"""The number of nodes, the numbers of users and items, or the number of each node type."""

NodeChoice: TypeAlias = "Array | Sequence[int] | set[int] | int"
"""A selection of nodes, as their indices or as a boolean mask."""

Time: TypeAlias = "float | date | np.datetime64"
"""A timestamp, as a number or a date."""

Times: TypeAlias = "Array | Sequence[Time] | Time"
"""A time for each edge, or one for all."""

Sketches: TypeAlias = "Tensor | tuple[Tensor, ...] | Mapping[str, Tensor]"
"""A sketch. Users and items get a pair of them, and a heterogeneous graph a dict by node type."""
