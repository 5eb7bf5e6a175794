"""Fold-in: recommending for one source from its new links, without rebuilding any tables."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.errors import InputError
from hashgnn.core.sets import Sets
from hashgnn.inputs.edges import check_edge_weight
from hashgnn.inputs.tensors import as_nodes
from hashgnn.links.evidence.history import History, Past
from hashgnn.links.evidence.snapshot import NEWEST, relative
from hashgnn.links.graph.node_types import UNKNOWN
from hashgnn.links.graph.problem import Problem
from hashgnn.links.model import Model
from hashgnn.links.serving.ranking import Rules, best_of_rows, targets_to_score


class Visit(NamedTuple):
    """The links that one source has made since the fit, in the problem's node numbering.

    Attributes:
        node: The source's number in the graph, `[1]`, or an empty tensor for a new source.
        targets: The links' targets, oldest first.
        weights: The links' weights, none of them 0; or None for the median fitted weight.
        disliked: The targets that were given with weight 0, which must not be recommended.
    """

    node: Tensor
    targets: Tensor
    weights: Tensor | None
    disliked: Tensor


def as_visit(problem: Problem, history: Any, node: Any, edge_weight: Any) -> Visit:
    """Check the arguments of `LinkPredictor.recommend_from`, and return them as a `Visit`."""
    targets = as_nodes("history", history, len(problem.targets), problem.device)
    own = as_nodes("node", [] if node is None else node, len(problem.sources), problem.device)
    if len(own) > 1:
        raise InputError(f"node names {len(own)} nodes; ask for one list at a time.")
    targets, weights = targets + problem.targets.start, None
    liked = proper = ~torch.isin(targets, own)
    if edge_weight is not None:
        if problem.weights is None:
            raise InputError("The predictor was fitted without weights; drop edge_weight.")
        given = torch.as_tensor(edge_weight, device=problem.device)
        check_edge_weight(given, targets[None])
        liked = proper & (given != 0)
        weights = given[liked].float()
    return Visit(own, targets[liked], weights, targets[proper & ~liked])


def rank_for(model: Model, visit: Visit, k: int, rules: Rules) -> tuple[Tensor, Tensor]:
    """The source's best scores and targets, each `[k]`, in the form that `rank` gives.

    `rules.offered` and `rules.blocked` must be None.
    """
    problem, row = model.problem, visit.node.new_zeros(1)
    guest, history = (
        model.snapshot.of_guest(visit.node, _links(model, visit)),
        _history(model, visit),
    )

    def pasts(count: int) -> tuple[Past | None, Past | None]:
        """The `Past` of the graph's nodes and that of the guest, for `count` pairs."""
        if history is None or model.history is None:
            return None, None
        now = row.new_full((count,), problem.links.size(1) + len(visit.targets))
        return Past(model.history, now, now < 0), Past(history, now, now < 0, _name(model, visit))

    barred = [visit.node, visit.disliked, *[guest.links.ids] * (not rules.repeats)]
    if model.refused is not None:
        refused = model.refused.select(visit.node).ids
        barred.append(refused[~torch.isin(refused, visit.targets)])
    never, own_type = torch.cat([part.long() for part in barred]), _type(model, visit)
    if (found := targets_to_score(model, k, rules)) is None:
        blocked = ops.compress(never * 0, never, None, 1)
        seekers = guest.seekers(row, pasts(1)[1])
        found = model.guides(k, own_type)(seekers, rules.repeats, blocked, rules.allowed).ids
    found = found[~torch.isin(found, never)].long()
    if problem.node_type is not None and own_type != UNKNOWN:
        found = found[problem.node_type[found] != own_type]
    pairs, (past, own_past) = torch.stack([found * 0, found]), pasts(len(found))
    scores = found.float()
    if len(found):
        scores = model.head(*model.snapshot.describe(pairs, past, (guest, own_past)))
    best, targets = best_of_rows(pairs[0], found - problem.targets.start, scores, 1, k)
    return best[0], targets[0]


def _links(model: Model, visit: Visit) -> Sets:
    """One row with the source's fitted and new links, weighted as `Snapshot` would weight them."""
    problem, old = model.problem, model.snapshot.links.select(visit.node)
    strengths = torch.ones_like(visit.targets, dtype=torch.float32)
    if visit.weights is not None:
        strengths = relative(visit.weights, model.usual_weight)
    strengths = strengths * (1 if problem.times is None else NEWEST)
    targets = torch.cat([old.ids.long(), visit.targets])
    merged = ops.compress(
        targets * 0, targets, torch.cat([old.weights_or_ones() ** 2, strengths]), 1
    )
    if problem.weights is None and problem.times is None:  # A repeated link counts once.
        return Sets(merged.ptr, merged.ids, torch.ones_like(merged.weights_or_ones()))
    return Sets(merged.ptr, merged.ids, merged.weights_or_ones().sqrt())


def _history(model: Model, visit: Visit) -> History | None:
    """A history of the source's events alone. The new ones follow the graph's, one at a time."""
    if model.history is None:
        return None
    links, (events, stamped) = model.problem.links, model.history.events_of(visit.node)
    new = torch.stack([torch.full_like(visit.targets, _name(model, visit)), visit.targets])
    later = links.size(1) + 1 + torch.arange(len(visit.targets), device=links.device)
    return History(
        model.problem, (torch.cat([links[:, events], new], 1), torch.cat([stamped, later]))
    )


def _name(model: Model, visit: Visit) -> int:
    """The source's node number in its history. A new source gets the first unused number."""
    return int(visit.node) if len(visit.node) else model.problem.num_nodes


def _type(model: Model, visit: Visit) -> int:
    """The source's node type, or `UNKNOWN`.

    If there are two types, a new source has the opposite type to its latest target.
    """
    node_type = model.problem.node_type
    if node_type is None or not len(visit.node) + len(visit.targets):
        return UNKNOWN
    if len(visit.node):
        return int(node_type[visit.node])
    partner = int(node_type[visit.targets[-1]])
    return 1 - partner if model.two_types and partner != UNKNOWN else UNKNOWN
