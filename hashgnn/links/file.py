"""Saving and loading a `LinkPredictor`. docs/files.md describes the file's layout."""

from typing import Any

import torch
from torch import Tensor

from hashgnn.core.errors import FileError
from hashgnn.core.sets import MAX_ID
from hashgnn.inputs.edges import EdgeList
from hashgnn.inputs.tensors import is_dense
from hashgnn.links.evidence.snapshot import EVIDENCE, FEATURES_2
from hashgnn.links.graph.problem import Problem, merge_repeats
from hashgnn.links.model import Model
from hashgnn.links.training.head import Head
from hashgnn.storage import container
from hashgnn.storage.atomic import PathLike


def write(path: PathLike, model: Model, settings: dict[str, Any], edge_type: Any) -> None:
    problem = model.problem
    others = problem.others or EdgeList(problem.links)
    parts = dict(zip(_tensor_names(type(model.head)), model.head, strict=True))
    parts |= {"edges": problem.links.int(), "weights": problem.weights, "times": problem.times}
    if problem.others is not None:
        parts |= {"others.edges": others.pairs.int(), "others.times": others.times}
    if problem.zero_pairs is not None:
        parts["zero.edges"] = problem.zero_pairs.int()
    parts["node_type"] = problem.node_type
    if problem.x is not None:
        parts |= container.sets_tensors("x", problem.x)
    header = {"settings": settings, "nodes": problem.num_nodes, "features": model.version}
    if model.version > 1:
        header |= {"counts": problem.counts, "two_sided": problem.two_sided, "relation": edge_type}
        header |= {"rules": problem.rules, "left_out": problem.left_out, "evidence": model.evidence}
    container.write(path, "predictor", {k: t for k, t in parts.items() if t is not None}, header)


def read(path: PathLike, device: torch.device | str) -> tuple[Model, dict[str, Any], Any]:
    """Return the model, the settings and the edge type that `write` stored."""
    tensors, header = container.read(path, "predictor")
    kinds: Any = Model, Head
    if header["features"] == 1:
        from hashgnn.links import version1

        kinds = version1.Model, version1.Head
    elif header["features"] not in (2, Model.version):
        raise FileError(f"{path} uses link features {header['features']}; upgrade hashgnn.")
    evidence = tuple(header.get("evidence", FEATURES_2))
    if unknown := [name for name in evidence if name not in EVIDENCE]:
        raise FileError(f"{path} uses the evidence {unknown[0]!r}; upgrade hashgnn.")
    tensors = {k: t if k.endswith("times") else t.to(device) for k, t in tensors.items()}
    settings, counts = header["settings"], tuple(header.get("counts", [header["nodes"]]))
    two_sided = header.get("two_sided", False)
    directed = settings.get("directed", False) and not two_sided

    def events(prefix: str) -> EdgeList:
        """Load and check one edge list.

        Kernels trust node numbers, and the file's checksum can be forged, so check their range.
        """
        pairs = tensors[prefix + "edges"]
        values = [tensors.get(prefix + name) for name in ("weights", "times")]
        sound = is_dense(pairs, 2, torch.int32, torch.int64) and len(pairs) == 2
        sound = sound and _within(pairs, sum(counts))
        if not sound or any(v is not None and v.shape != pairs.shape[1:] for v in values):
            raise FileError(f"{path} is damaged: its edges do not fit. Make it anew.")
        return EdgeList(pairs.long(), *values)

    x = container.checked_sets(path, tensors, "x") if "x.ptr" in tensors else None
    if x is not None and (len(x) != sum(counts) or not _within(x.ids, MAX_ID + 1)):
        raise FileError(f"{path} is damaged: its features do not fit. Make it anew.")
    links = merge_repeats(events(""), symmetric=not (two_sided or directed))
    others = events("others.") if "others.edges" in tensors else None
    node_type = tensors.get("node_type")
    if node_type is not None and not (
        is_dense(node_type, 1, torch.int64) and len(node_type) == sum(counts)
    ):
        raise FileError(f"{path} is damaged: its node types do not fit. Make it anew.")
    problem = Problem(
        counts,
        two_sided,
        directed,
        links.pairs,
        links.weights,
        links.times,
        others,
        x,
        zero_pairs=events("zero.").pairs if "zero.edges" in tensors else None,
        node_type=node_type,
        left_out=tuple(map(tuple, header.get("left_out", ()))),
        rules=header.get("rules", 1),
    )
    head = kinds[1](*(tensors[name] for name in _tensor_names(kinds[1])))
    return (
        kinds[0](problem, head, settings["dim"], settings["seed"], evidence),
        settings,
        header.get("relation"),
    )


def _tensor_names(head: Any) -> list[str]:
    """The tensor name in the file for each field of a head class.

    Files call the log thresholds "knees".
    """
    return [f"head.{'knees' if name == 'log_thresholds' else name}" for name in head._fields]


def _within(ids: Tensor, count: int) -> bool:
    return not ids.numel() or 0 <= int(ids.min()) <= int(ids.max()) < count
