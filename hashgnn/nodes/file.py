"""Saving and loading a `NodePredictor`. docs/files.md gives the layout of the file."""

from typing import Any

import torch
from torch import Tensor

from hashgnn.core.errors import FileError, InputError
from hashgnn.heads.scaling import Scaling
from hashgnn.inputs.features import as_matrix, as_vectors, sets_to_matrix
from hashgnn.inputs.graph import Graph
from hashgnn.methods.hop.call import Call, NodeSet
from hashgnn.methods.hop.sketch import HopSketch
from hashgnn.nodes.blend import Blend
from hashgnn.nodes.head import EMBEDDINGS, Head, Inputs
from hashgnn.nodes.labels import Labels
from hashgnn.nodes.model import Model, Validation
from hashgnn.nodes.problem import Problem, listed_edges
from hashgnn.nodes.target import Target
from hashgnn.storage import container
from hashgnn.storage.atomic import PathLike

_KIND = "node predictor"
_EVIDENCE = 1  # The version of the evidence and of the head. A change to either needs a new one.


def write(path: PathLike, model: Model, notes: dict[str, Any]) -> None:
    """Save a model. `notes` is JSON-serialisable data that `read` returns beside the model."""
    call, head = model.problem.call, model.head
    pairs, weights, types = listed_edges(call.graph)
    parts: dict[str, Any] = {"edges": pairs.int(), "weights": weights, "types": types}
    parts |= {"folds": model.folds.to(torch.int8), "turn": model.turn}
    parts |= {"leading": head.inputs.leading, "shrinkage": head.inputs.shrinkage}
    records: dict[str, Any] = {f"scaling.{name}": s for name, s in head.inputs.scalings.items()}
    records |= {"labels": model.labels, "validation": model.validation}
    records |= {"target": head.target, "blend": head.blend}
    for prefix, record in records.items():
        parts |= {f"{prefix}.{name}": part for name, part in record._asdict().items()}
    for name, layers in head.models.items():
        parts |= {f"model.{name}.{i}": layer for i, layer in enumerate(layers)}
    for number, nodes in enumerate(call.nodes.values()):
        parts |= _node_tensors(f"nodes.{number}", nodes)
    header = {
        "evidence": _EVIDENCE,
        "settings": {"dim": model.hops.dim, "seed": model.hops.seed},
        "nodes": [[kind, nodes.columns, nodes.part] for kind, nodes in call.nodes.items()],
        "node_type": model.problem.node_type,
        "relation_names": call.relation_names,
        "relations": call.keys,
        "paths": model.paths,
        "target": head.target[:2],
        "models": [[name, len(layers)] for name, layers in head.models.items()],
        "notes": notes,
    }
    tensors = {name: part.contiguous() for name, part in parts.items() if isinstance(part, Tensor)}
    container.write(path, _KIND, tensors | model.hops._fitted_tensors(), header)


def read(path: PathLike, device: torch.device | str) -> tuple[Model, dict[str, Any]]:
    tensors, header = container.read(path, _KIND, device)
    if header.get("evidence") != _EVIDENCE:
        raise FileError(f"{path} uses node evidence {header.get('evidence')}; upgrade hashgnn.")
    try:
        return _model(path, tensors, header), header["notes"]
    except (KeyError, InputError) as error:
        raise FileError(f"{path} is damaged ({error}). Make it anew.") from error


def _model(path: PathLike, tensors: dict[str, Tensor], header: Any) -> Model:
    def record(prefix: str, *fields: str) -> list[Tensor]:
        return [tensors[f"{prefix}.{field}"] for field in fields]

    nodes = {
        kind: _node_set(path, tensors, f"nodes.{number}", columns, part)
        for number, (kind, columns, part) in enumerate(header["nodes"])
    }
    count = sum(len(own.ids) for own in nodes.values())
    graph = Graph(
        tensors["edges"], tensors.get("weights"), num_nodes=count, edge_type=tensors.get("types")
    )
    keys = header["relations"] and [*map(tuple, header["relations"])]
    problem = Problem(Call(nodes, graph, header["relation_names"], keys), header["node_type"])
    hops = HopSketch(**header["settings"])
    hops._load_fitted(tensors)
    scalings = {
        n: Scaling(*record(f"scaling.{n}", *Scaling._fields)) for n in (*EMBEDDINGS, "narrow")
    }
    kind, shape = header["target"]
    head = Head(
        Target(kind, tuple(shape), *record("target", *Target._fields[2:])),
        Inputs(scalings, tensors["leading"], tensors["shrinkage"]),
        {name: record(f"model.{name}", *map(str, range(n))) for name, n in header["models"]},
        Blend(*record("blend", *Blend._fields)),
    )
    values, logits = record("validation", "values", "logits")
    return Model(
        problem,
        Labels(*record("labels", *Labels._fields)),
        hops,
        [*map(tuple, header["paths"])],
        head,
        tensors["folds"].long(),
        Validation(values, logits, tensors.get("validation.features")),
        tensors.get("turn"),
    )


def _node_tensors(prefix: str, nodes: NodeSet) -> dict[str, Tensor | None]:
    names = None if nodes.names is None else container.encode_json(nodes.names)
    parts = {f"{prefix}.ids": nodes.ids, f"{prefix}.names": names}
    if nodes.x is None or nodes.x.layout == torch.strided:
        return parts | {f"{prefix}.x": nodes.x}
    return parts | container.sets_tensors(f"{prefix}.x", as_vectors(nodes.x, missing=True))


def _node_set(
    path: PathLike, tensors: dict[str, Tensor], prefix: str, columns: int | None, part: str | None
) -> NodeSet:
    ids, x = tensors[f"{prefix}.ids"], None
    if columns is not None and f"{prefix}.x" in tensors:
        x = as_matrix(tensors[f"{prefix}.x"])
    elif columns is not None:
        x = sets_to_matrix(container.checked_sets(path, tensors, f"{prefix}.x"), columns)
    if x is not None and len(x) != len(ids):
        raise FileError(f"{path} is damaged: its features do not fit. Make it anew.")
    return NodeSet(x, ids, container.decode_json(tensors.get(f"{prefix}.names")), part)
