"""Fold-in of a *guest*: a source with links that are not in the graph's precomputed tables.

The evidence classes that hold such tables have an `of_guest` method. It computes the guest's own
rows from the rows of its neighbours, and leaves all other rows as they are.
"""

from typing import NamedTuple

from hashgnn.core.sets import Sets


class Guest(NamedTuple):
    """The edges of a guest. Each field is one sparse row, weighted as the graph's edges are.

    Attributes:
        own: Its own node number, or an empty row if it is not in the graph.
        links: The targets that it links to.
        incoming: The sources that link to it. In an undirected graph, this equals `links`.
        back: Its row in the transpose of the predicted relation, as `Steps` takes it: `incoming` in
            a directed graph, and otherwise `links`.
        others: Its edges in other relations.
        whole: All its edges, whatever their direction and relation.
    """

    own: Sets
    links: Sets
    incoming: Sets
    back: Sets
    others: Sets
    whole: Sets
