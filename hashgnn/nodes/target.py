"""`Target`: the kind of label that is predicted, with its loss and its link function."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from hashgnn.core.errors import InputError
from hashgnn.nodes.labels import Kind, Labels

_KINDS = {"classes": "classes", "multilabel": "several classes a node", "numbers": "numbers"}


class Target(NamedTuple):
    """The kind of label to predict, and the statistics of the training labels.

    The head has one output for each of `columns`. Outputs are called logits even in regression,
    where they are standardised values.

    Attributes:
        kind: "classes", "multilabel", or "numbers" for regression.
        shape: The shape of one node's probabilities or predicted values.
        columns: The classes that occur in the training labels, int64 `[C]`. For the other two
            kinds, the indices of all columns of `y`.
        mean: The mean of each column over the training labels, with classes one-hot encoded.
        scale: The standard deviation of each column, or 1 if it is constant.
        limits: The minimum and maximum of each column, `[2, C]`. Regression is clamped to them.
    """

    kind: Kind
    shape: tuple[int, ...]
    columns: Tensor
    mean: Tensor
    scale: Tensor
    limits: Tensor

    @classmethod
    def of(cls, labels: Labels) -> "Target":
        values, shape = labels.values, tuple(labels.values.shape[1:])
        if len(values) < 2:
            raise InputError(
                f"{len(values)} node(s) have a label to train on; label at least two, and include "
                "them in train_mask."
            )
        if labels.kind == "classes":
            columns = values.unique()
            if len(columns) < 2:
                raise InputError(
                    f"Every training label is {int(columns[0])}; label nodes of another class too. "
                    "-1 means unknown, so number the classes from 0."
                )
            shape, table = (int(columns[-1]) + 1,), (values[:, None] == columns).float()
        else:
            table = values.float().reshape(len(values), -1)
            columns = torch.arange(table.size(1), device=table.device)
        spread, mean = torch.std_mean(table, 0, correction=0)
        scale, limits = torch.where(spread > 0, spread, 1), torch.stack(table.aminmax(dim=0))
        return cls(labels.kind, shape, columns, mean, scale, limits)

    def check(self, labels: Labels) -> None:
        """Refuse newer labels whose kind, classes or columns the head was not trained on."""
        if labels.kind != self.kind:
            raise InputError(
                f"y holds {_KINDS[labels.kind]}, but the predictor was fitted on "
                f"{_KINDS[self.kind]}; pass the same kind, or fit again."
            )
        if self.kind == "classes":
            if len(new := labels.values[~torch.isin(labels.values, self.columns)]):
                raise InputError(
                    f"y holds the class {int(new[0])}, which had no example at the fit; set it to "
                    "-1, or fit again."
                )
        elif (width := labels.values.shape[1:].numel()) != len(self.columns):
            raise InputError(
                f"y has {width} column(s), but the fit had {len(self.columns)}; pass the same "
                "columns, or fit again."
            )

    def standardised(self, values: Tensor) -> Tensor:
        """Labels as a `[K, C]` matrix, standardised by the training labels' `mean` and `scale`."""
        return (self._table(values) - self.mean) / self.scale

    def truth(self, values: Tensor) -> Tensor:
        """Labels as `loss` takes them, `[K, C]`."""
        return self.standardised(values) if self.kind == "numbers" else self._table(values)

    @property
    def prior(self) -> Tensor:
        """The logits of the best constant prediction: the class frequencies, or the mean."""
        if self.kind == "numbers":
            return torch.zeros_like(self.mean)
        return self.mean.log() if self.kind == "classes" else self.mean.logit(1e-6)

    def loss(self, logits: Tensor, truth: Tensor) -> Tensor:
        """Each row's negative log-likelihood. Its gradient is `expected(logits) - truth`."""
        if self.kind == "classes":
            return -(logits.log_softmax(-1) * truth).sum(-1)
        if self.kind == "multilabel":
            return (functional.softplus(logits) - logits * truth).sum(-1)
        return (logits - truth).square().sum(-1) / 2

    def expected(self, logits: Tensor) -> Tensor:
        """The inverse link function: softmax, sigmoid, or the identity for regression."""
        if self.kind == "numbers":
            return logits
        return logits.softmax(-1) if self.kind == "classes" else logits.sigmoid()

    def estimates(self, logits: Tensor) -> Tensor:
        """Probabilities, with column c for class c, or predicted values in the units of `y`."""
        if self.kind == "numbers":
            return (
                (logits * self.scale + self.mean).clamp(*self.limits).view(len(logits), *self.shape)
            )
        out = logits.new_zeros(len(logits), *self.shape)
        return out.index_copy_(1, self.columns, self.expected(logits))

    def decisions(self, logits: Tensor) -> Tensor:
        """Predictions in the form of `y`."""
        if self.kind == "numbers":
            return self.estimates(logits)
        return self.columns[logits.argmax(1)] if self.kind == "classes" else logits > 0

    def _table(self, values: Tensor) -> Tensor:
        if self.kind == "classes":
            return (values[:, None] == self.columns).float()
        return values.float().reshape(len(values), len(self.columns))
