"""`Guest`: a source whose links are not in the graph's tables, or not all of them.

Every kind of evidence can fold a guest in. It works out the guest's own rows from the rows of its
neighbours, and leaves all other rows as they are.
"""

from typing import NamedTuple

from hashgnn.core.sets import Sets


class Guest(NamedTuple):
    """Each is one row, weighted as the graph's edges are.

    Attributes:
        own: The node that it is in the graph, or nothing for a new one.
        links: Its links.
        incoming: The links that reach it. In an undirected graph, these are `links` again.
        back: Its row in the transpose of the relation that `Steps` is given.
        others: Its edges of other relations.
        whole: All its edges, whatever their direction and relation.
    """

    own: Sets
    links: Sets
    incoming: Sets
    back: Sets
    others: Sets
    whole: Sets
