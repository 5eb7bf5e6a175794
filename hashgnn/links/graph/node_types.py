"""Users and items that are numbered as one set of nodes, and must not be matched with their own."""

import warnings
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from hashgnn.inputs.tensors import check_same_device, is_dense
from hashgnn.links.graph.problem import Problem

UNKNOWN = -1
_CYCLES = 16  # With fewer links beyond a spanning tree's, the two ranges may be chance.


def with_node_type(problem: Problem, node_type: Any) -> Problem:
    """With the types that a `Data` states, if no link joins two nodes of one type."""
    fits = is_dense(node_type, 1, torch.int64) and len(node_type) == problem.num_nodes
    if problem.two_sided or not fits:
        return problem
    check_same_device(edge_index=problem, node_type=node_type)
    return replace(problem, node_type=node_type.clone()) if _cross(problem, node_type) else problem


def with_inferred_type(problem: Problem) -> Problem:
    """With two types, and a warning, if every link joins a low range of nodes to a high one."""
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
    """Old nodes keep their type. Of two types, a new node gets the one that its partners lack."""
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
    return (node_type[u] != node_type[v]) | (node_type[u] == UNKNOWN)


def _cross(problem: Problem, node_type: Tensor) -> bool:
    return bool(may_link(node_type, *problem.links).all())
