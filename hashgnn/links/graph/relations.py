"""Finding the relations of a `HeteroData` that would leak the links of the predicted one."""

import warnings
from collections.abc import Collection, Mapping

import torch
from torch import Tensor

from hashgnn.inputs.edges import EdgeList
from hashgnn.inputs.hetero import EdgeType

# Thresholds on the fraction of the predicted links that other relations also contain. At the first
# those relations are left out, and above the second they are kept with a warning.
_NEARLY_ALL, _SUSPICIOUS = 0.9, 0.5


def copies(relations: Mapping[EdgeType, EdgeList], chosen: EdgeType) -> list[EdgeType]:
    """The predicted relation itself, its reverse under PyG's `rev_` name, and its exact copies."""
    links = _keys(relations[chosen].pairs).unique()
    return [
        key
        for key, events in relations.items()
        if key == (chosen[2], f"rev_{chosen[1]}", chosen[0])
        or any(torch.equal(keys.unique(), links) for keys in _aligned(key, events, chosen))
    ]


def near_copies(
    relations: Mapping[EdgeType, EdgeList], chosen: EdgeType, skipped: Collection[EdgeType]
) -> list[EdgeType]:
    """Find, and warn of, relations that contain nearly all predicted links, alone or together.

    Training hides links from the predicted relation only, so the head would learn to look the
    hidden links up in such a relation. The relations in `skipped` are not examined.
    """
    links = _keys(relations[chosen].pairs).unique()
    held = {
        key: torch.isin(links, torch.cat(aligned))
        for key, events in relations.items()
        if key not in skipped and len(links) and (aligned := _aligned(key, events, chosen))
    }
    found = [key for key, mask in held.items() if _share([mask]) >= _NEARLY_ALL]
    rest = [key for key, mask in held.items() if key not in found and mask.any()]
    share = _share([held[key] for key in rest])
    if share >= _NEARLY_ALL:
        found += rest
    elif share > _SUSPICIOUS:
        warnings.warn(
            f"{share:.0%} of the links of {chosen} are also in {_listed(rest)}, which is kept as "
            "evidence. If it was made from those links, it gives held-out ones away: split it "
            "along with them, or delete it.",
            stacklevel=2,
        )
    if found:
        warnings.warn(
            f"{_share([held[key] for key in found]):.0%} of the links of {chosen} are also in "
            f"{_listed(found)}, which would give the answers away and is left out. "
            "Delete it from the HeteroData to silence this.",
            stacklevel=2,
        )
    return found


def warn_of_missing_times(
    evidence: Mapping[EdgeType, EdgeList], chosen: EdgeType, links: EdgeList
) -> None:
    """Warn if the links have times, but another relation between the same node types has none.

    An edge without a time is visible at every moment, so it may leak a link that it followed.
    """
    untimed = [
        key
        for key, events in evidence.items()
        if events.times is None and {*key[::2]} == {*chosen[::2]}
    ]
    if links.times is not None and untimed:
        warnings.warn(
            f"{chosen} has times, but {_listed(untimed)} between the same node types has none, so "
            "its edges are visible at every moment and later ones may give earlier links away. "
            "Give it edge_time, or delete it.",
            stacklevel=2,
        )


def _aligned(key: EdgeType, events: EdgeList, chosen: EdgeType) -> list[Tensor]:
    """A relation's pair keys, for each direction in which its node types match `chosen`."""
    directions = (key[::2], events.pairs), (key[::-2], events.pairs.flip(0))
    return [_keys(pairs) for types, pairs in directions if types == chosen[::2]]


def _keys(pairs: Tensor) -> Tensor:
    return pairs[0] << 32 | pairs[1]


def _share(masks: list[Tensor]) -> float:
    """The fraction of positions at which any of the masks is true."""
    return float(torch.stack(masks).any(0).float().mean()) if masks else 0.0


def _listed(keys: list[EdgeType]) -> str:
    return " and ".join(map(str, keys))
