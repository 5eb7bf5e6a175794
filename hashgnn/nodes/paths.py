"""Choosing the meta-paths along which known labels are propagated to a node.

A channel of `HopSketch` is a relation followed in one direction. A path is a tuple of channels, in
order from the node that receives the labels to the nodes that have them.
"""

import itertools
from collections.abc import Iterator

from hashgnn.core.sets import Sets
from hashgnn.methods.hop.fit import Layout

Path = tuple[int, ...]

# All paths together get about _COLUMNS columns. The limit on paths is from _FEWEST to _MOST.
_COLUMNS, _FEWEST, _MOST = 1024, 4, 128
_MOST_LONG = 16  # The most paths that have more than one step.
_LONGEST = 4  # The most steps in a path.


def choose_paths(layout: Layout, channels: Sets, kind: int, outputs: int) -> list[Path]:
    """Meta-paths from the node type `kind` back to the same type, the shortest first.

    These are single steps, pairs of steps, and longer paths that pass through other types only. If
    there are too many, those over the channels with the most edges are kept. The limit falls as
    `outputs`, the number of label columns, grows.
    """
    sizes = [len(channels.ids)] * len(layout.hearers)
    if channels.types is not None:
        sizes = channels.types.bincount(minlength=len(sizes)).tolist()
    ranked = sorted(range(len(sizes)), key=lambda channel: -sizes[channel])
    reverse = {a: b for route in layout.routes.values() for a, b in (route, route[::-1])}

    def ends_at(path: Path) -> int:
        return layout.hearers[reverse[path[-1]]]

    def longer(paths: list[Path]) -> Iterator[Path]:
        """Extend each path by one step.

        Steps back along the same relation come first, as they join nodes that share a neighbour.
        """
        yield from ((*path, reverse[path[-1]]) for path in paths)
        for path, channel in itertools.product(paths, ranked):
            if layout.hearers[channel] == ends_at(path) and channel != reverse[path[-1]]:
                yield *path, channel

    frontier: list[Path] = [(channel,) for channel in ranked if layout.hearers[channel] == kind]
    single, long = [path for path in frontier if ends_at(path) == kind], list[Path]()
    for _ in range(_LONGEST - 1):
        frontier = list(itertools.islice(longer(frontier), _MOST))
        long += [path for path in frontier if ends_at(path) == kind]
        frontier = [path for path in frontier if ends_at(path) != kind]
    room = min(max(_COLUMNS // (outputs + 1), _FEWEST), _MOST)
    return (single + long[:_MOST_LONG])[:room]


def describe_path(layout: Layout, path: Path) -> str:
    """A path in words, such as "incoming cites, then outgoing cites"."""
    steps: dict[int, str] = {}
    for type_, (forth, back) in reversed([*layout.routes.items()]):
        names = layout.relation_names or []
        name = (
            names[type_] if type_ < len(names) else f"relation {type_}" if layout.typed else "edges"
        )
        steps |= {back: f"outgoing {name}", forth: f"incoming {name}" if forth != back else name}
    return ", then ".join(steps[channel] for channel in path)
