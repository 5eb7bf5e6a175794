"""SVMs on sketches: with a precomputed kernel for a small data set, and linear for a large one."""

import math
import warnings
from typing import Any

import numpy as np
import scipy.optimize
import scipy.sparse
import torch
from numpy.typing import NDArray
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics.pairwise import cosine_similarity
from sklearn.preprocessing import normalize
from sklearn.svm import SVC, LinearSVC
from torch import Tensor

from hashgnn.search.dense import to_dense
from hashgnn.search.similarity import pairwise_similarity

KERNEL_ROWS = 12_000  # The kernel matrix then takes at most 0.6 GB.
_CERTAIN = 1e9  # The size of the margin when a class's training labels are all 1 or all 0.
_FOLDS, _PRIOR = 3, np.array([2.0, 0.0])  # For Platt scaling. The prior is (slope, bias).
Rows = NDArray[np.int64]


def is_large(rows: int) -> bool:
    return rows > KERNEL_ROWS


class Classifier:
    """Trains SVMs on subsets of the rows of one kernel matrix or feature matrix, computed once.

    In the methods, `train` and `test` are row indices, and `c` is the SVM's penalty C.

    Args:
        blocks: The sketch, in blocks of rows, or a SciPy sparse matrix of features.
    """

    def __init__(self, blocks: Any) -> None:
        sparse = scipy.sparse.issparse(blocks)
        self.linear = is_large(blocks.shape[0] if sparse else sum(map(len, blocks)))
        if sparse:
            self.matrix = normalize(blocks) if self.linear else cosine_similarity(blocks)
        elif self.linear:
            self.matrix = scipy.sparse.vstack(
                [_features(z) for block in blocks for z in block.split(4096)]
            ).tocsr()
        else:
            self.matrix = _kernel(torch.cat(list(blocks))).numpy(force=True)

    def predict(self, train: Rows, classes: NDArray[Any], test: Rows, c: float) -> NDArray[Any]:
        """The class of each test row, given those of the training rows."""
        if len(np.unique(classes)) == 1:
            return np.full(len(test), classes[0])
        seen, unseen = self._inputs(train, test)
        return self._fit(seen, classes, c).predict(unseen)

    def margins(self, train: Rows, member: NDArray[Any], test: Rows, c: float) -> NDArray[Any]:
        """One-vs-rest decision values `[test, classes]`, given the labels `member`.

        `member` is `[train, classes]`, and each entry is 0, 1, or NaN for unknown.
        """
        seen, unseen = self._inputs(train, test)
        scores = np.empty((len(test), member.shape[1]))
        for column, truth in enumerate(member.T.astype(float)):
            known = ~np.isnan(truth)
            if len(np.unique(truth[known])) < 2:
                scores[:, column] = _CERTAIN if truth[known].any() else -_CERTAIN
                continue
            inputs = (seen, unseen) if known.all() else self._inputs(train[known], test)
            scores[:, column] = self._fit(inputs[0], truth[known], c).decision_function(inputs[1])
        return scores

    def log_odds(self, train: Rows, member: NDArray[Any], test: Rows, c: float) -> NDArray[Any]:
        """`margins` made comparable across classes by Platt scaling, fitted on folds of `train`."""
        unseen = np.empty(member.shape)
        for fold in np.array_split(np.arange(len(train)), min(_FOLDS, len(train))):
            rest = np.delete(np.arange(len(train)), fold)
            unseen[fold] = self.margins(train[rest], member[rest], train[fold], c)
        fits = [_platt(*column) for column in zip(unseen.T, member.T, strict=True)]
        slopes, biases = np.transpose(fits)
        return self.margins(train, member, test, c) * slopes + biases

    def _inputs(self, train: Rows, test: Rows) -> tuple[Any, Any]:
        if self.linear:
            return self.matrix[train], self.matrix[test]
        seen, unseen = (
            self.matrix[np.ix_(rows, train)].astype(np.float64) for rows in (train, test)
        )
        return seen, unseen

    def _fit(self, inputs: Any, targets: NDArray[Any], c: float) -> Any:
        svm = LinearSVC(C=c, random_state=0) if self.linear else SVC(C=c, kernel="precomputed")
        with warnings.catch_warnings():
            warnings.simplefilter("once", ConvergenceWarning)
            return svm.fit(inputs, targets)


def _platt(margins: NDArray[Any], truth: NDArray[Any]) -> NDArray[Any]:
    """Platt scaling: the slope and bias of a logistic regression on the margins.

    A weak prior keeps the fit near `_PRIOR` for a class with very few examples.
    """
    fitted = abs(margins) < _CERTAIN
    signs, margins = np.where(truth[fitted], 1, -1), margins[fitted]

    def loss(line: NDArray[Any]) -> float:
        misfit = np.logaddexp(0, -signs * (line[0] * margins + line[1])).sum()
        return misfit + np.square(line - _PRIOR).sum() / 8

    return scipy.optimize.minimize(loss, _PRIOR, bounds=[(0.1, None), (None, None)]).x


def _kernel(z: Tensor) -> Tensor:
    """The kernel matrix of sketch similarities.

    For bit sketches, the Hamming distance estimates an angle. The kernel is then one minus the
    chord of that angle on the unit circle.
    """
    kernel = pairwise_similarity(z)
    if z.dtype == torch.uint8:
        angle = kernel.neg_().add_(1).clamp_(max=0.5).mul_(math.pi)
        kernel = angle.div_(2).sin_().mul_(-2).add_(1)
    return kernel


def _features(z: Tensor) -> Any:
    dense = torch.nn.functional.normalize(z) if z.is_floating_point() else to_dense(z, 2048)
    return scipy.sparse.csr_array(dense.numpy(force=True))
