"""Node types within one node set, such as users and items that share a numbering.

If no link joins two nodes of the same type, then no such pair should be recommended.
"""

import warnings
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from hashgnn.inputs.tensors import check_same_device, is_dense
from hashgnn.links.graph.problem import Problem

UNKNOWN = -1
# Types are inferred only if the links outnumber their nodes by this many. A graph that is nearly a
# tree may split into two ranges by accident.
_CYCLES = 16


def with_node_type(problem: Problem, node_type: Any) -> Problem:
    """Attach the node types that a `Data` states, if no link joins two nodes of the same type."""
    fits = is_dense(node_type, 1, torch.int64) and len(node_type) == problem.num_nodes
    if problem.two_sided or not fits:
        return problem
    check_same_device(edge_index=problem, node_type=node_type)
    return replace(problem, node_type=node_type.clone()) if _cross(problem, node_type) else problem


def with_inferred_type(problem: Problem) -> Problem:
    """Infer two node types, and warn, if every link joins a low range of nodes to a high one."""
    if len(problem.counts) > 1 or problem.node_type is not None or not problem.links.numel():
        return problem
    low, high = problem.links.aminmax(dim=0)
    if (first := int(high.min())) <= int(low.max()):
        return problem
    if len((low << 32 | high).unique()) < len(problem.links.unique()) + _CYCLES:
        return problem
    warnings.warn(
        f"Every link joins a node below {first} to one from {first} on, so they are taken for "
        "users and items, and neither is recommended to its own kind. To say so yourself, number "
        "each from 0 and pass num_nodes=(users, items), or read the file with --bipartite "
        "(bipartite=True in Python).",
        stacklevel=2,
    )
    nodes = torch.arange(problem.num_nodes, device=problem.device)
    return replace(problem, node_type=(nodes >= first).long())


def with_former_type(new: Problem, old: Problem) -> Problem:
    """Carry the fitted node types over to a newer graph, if its links still agree with them.

    If there are two types, a new node gets the opposite type to its neighbours.
    """
    if old.node_type is None or new.node_type is not None:
        return new
    added = new.num_nodes - len(old.node_type)
    node_type = torch.nn.functional.pad(old.node_type, (0, added), value=UNKNOWN)
    if added > 0 and int(old.node_type.max()) == 1:
        nodes, partners = torch.cat([new.links, new.links.flip(0)], 1)
        fresh = (node_type[nodes] == UNKNOWN) & (node_type[partners] != UNKNOWN)
        node_type[nodes[fresh]] = 1 - node_type[partners[fresh]]
    return replace(new, node_type=node_type) if _cross(new, node_type) else with_inferred_type(new)


def may_link(node_type: Tensor, u: Tensor, v: Tensor) -> Tensor:
    """Whether each pair may be a link: its endpoints' types differ, or are unknown."""
    return (node_type[u] != node_type[v]) | (node_type[u] == UNKNOWN)


def _cross(problem: Problem, node_type: Tensor) -> bool:
    """Whether every link of the problem satisfies `may_link`."""
    return bool(may_link(node_type, *problem.links).all())
