"""Why a node got its prediction, found by leaving out one piece of evidence at a time."""

from typing import NamedTuple

import torch
from torch import Tensor

from hashgnn.nodes.head import Evidence
from hashgnn.nodes.model import Model
from hashgnn.nodes.paths import describe_path

_CANDIDATES = 3  # To find the top k labelled nodes, this many times k of the nearest are tried.


class Explanation(NamedTuple):
    """The result of `NodePredictor.explain`.

    An effect is how far the label's log-odds, or the predicted value, falls when an input is left
    out.

    Attributes:
        label: The class, or the column of `y`, that is explained.
        estimate: Its probability, or the predicted value.
        evidence: The effect of each kind of evidence, the greatest first.
        neighbors: Nearby nodes that have this label (in regression, any label), int64
            `[at most k]`. The greatest effect comes first, and among equal effects the nearest
            node.
        effects: The effect of each of those nodes' labels, float32.
    """

    label: int
    estimate: float
    evidence: dict[str, float]
    neighbors: Tensor
    effects: Tensor


def explain(model: Model, node: int, column: int, k: int) -> Explanation:
    """Explain the head's output `column` for `node`, naming up to `k` labelled nodes."""
    target, spreader = model.head.target, model.spreader
    one = model.folds.new_full((1,), node)
    whole = model.evidence.select(one)

    def strength(evidence: Evidence) -> Tensor:
        logits = model.head(evidence, model.folds[one].expand(len(evidence.sums)))
        if target.kind == "classes":
            others = logits.index_fill(1, one.new_full((1,), column), -torch.inf)
            return logits[:, column] - others.logsumexp(1)
        return logits[:, column] * (target.scale[column] if target.kind == "numbers" else 1)

    full = strength(whole)
    effects = {name: float(full - strength(rest)) for name, rest in _without_each(model, whole)}

    own = spreader.groups[spreader.labelled == node]
    unheard = torch.isin(spreader.groups, own)
    closeness = spreader.closeness(node).masked_fill_(unheard, 0)
    if target.kind != "numbers":
        closeness *= target.truth(model.labels.values)[:, column]
    nearness, nearest = closeness.sort(descending=True, stable=True)
    nearest = nearest[nearness > 0][: _CANDIDATES * k]
    variants = torch.arange(len(nearest), device=one.device)
    hidden = unheard[:, None] | (torch.arange(len(unheard), device=one.device)[:, None] == nearest)
    rows = one.expand(len(nearest))
    heard = spreader.heard(rows, variants, hidden)
    drops = full - strength(model.evidence.select(rows)._replace(**heard._asdict()))
    # Rounding errors must not decide the order of labels that have no effect on the head.
    drops, order = drops.masked_fill(drops.abs() < 1e-5 * full.abs(), 0).sort(
        descending=True, stable=True
    )

    label = int(target.columns[column])
    return Explanation(
        label,
        float(target.estimates(model.logits(one)).flatten()[label]),
        dict(sorted(effects.items(), key=lambda item: -item[1])),
        spreader.labelled[nearest[order[:k]]],
        drops[:k],
    )


def _without_each(model: Model, whole: Evidence) -> list[tuple[str, Evidence]]:
    """For each kind of evidence, its name and a copy of `whole` with that kind neutralised.

    Propagated labels are set to the mean training label, and all else to its mean over all nodes.
    """
    every, layout = model.evidence, model.described[1].layout
    parts = {"SpectralSketch": ["spectral"], "HopSketch": ["hop"]}
    parts.setdefault("HopSketch" if model.problem.nodes.x is None else "own features", []).append(
        "own"
    )
    parts["degrees and local statistics"] = ["local"]
    if whole.products.size(1):
        parts["labels that the neighbours hear"] = ["products"]
    found = [
        (name, whole._replace(**{f: getattr(every, f).mean(0, keepdim=True) for f in fields}))
        for name, fields in parts.items()
    ]
    names = [f"labels along {describe_path(layout, path)}" for path in model.paths]
    for number, name in enumerate([*names, "labels under PageRank"]):
        sums = whole.sums.clone()
        sums[:, number, :-1] = 0
        found.append((name, whole._replace(sums=sums)))
    return found
