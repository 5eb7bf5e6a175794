"""Metrics for node predictions. scikit-learn is imported only when a score is asked for."""

import numpy as np
from torch import Tensor

from hashgnn.nodes.target import Target


def scores(target: Target, logits: Tensor, values: Tensor) -> dict[str, float]:
    """The usual metrics for this kind of label. With two classes, the rarer one is the positive."""
    from sklearn import metrics

    truth, found = (part.numpy(force=True) for part in (values, target.decisions(logits)))
    if target.kind == "numbers":
        error = float(np.abs(truth - found).mean())
        return {"r2": float(metrics.r2_score(truth, found)), "mae": error}
    macro = {"macro-f1": float(metrics.f1_score(truth, found, average="macro", zero_division=0))}
    if target.kind == "multilabel":
        micro = metrics.f1_score(truth, found, average="micro", zero_division=0)
        return {"micro-f1": float(micro)} | macro
    out = {"accuracy": float(np.mean(truth == found))} | macro
    if len(target.columns) == 2:
        rare = 1 - int(target.mean.argmax())
        margins = (logits[:, rare] - logits[:, 1 - rare]).numpy(force=True)
        out |= ranking_scores(truth == int(target.columns[rare]), margins)
    return out


def ranking_scores(positive: np.ndarray, margins: np.ndarray) -> dict[str, float]:
    """ROC-AUC and average precision, which are NaN unless both classes occur."""
    from sklearn import metrics

    if positive.all() or not positive.any():
        return {"auc": float("nan"), "ap": float("nan")}
    return {
        "auc": float(metrics.roc_auc_score(positive, margins)),
        "ap": float(metrics.average_precision_score(positive, margins)),
    }
