"""One interface to float matrices that keeps dense input dense and sparse input sparse."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.errors import InputError
from hashgnn.core.sets import Sets
from hashgnn.inputs.features import as_matrix, as_vectors, check_values
from hashgnn.inputs.tensors import describe


class Vectors(NamedTuple):
    """A validated float32 matrix.

    Attributes:
        rows: A dense `[N, width]` tensor, or sparse rows whose weights are the values.
        width: The number of columns.
    """

    rows: Tensor | Sets
    width: int

    @classmethod
    def read(cls, x: Any) -> "Vectors":
        """Validate a user's dense or sparse matrix, and wrap it."""
        x = as_matrix(x)
        if x.dim() != 2 or x.size(1) == 0:
            raise InputError(f"x is {describe(x)}; pass a matrix with a vector in each row.")
        dense = x.layout == torch.strided
        return cls(check_values(x.detach()).float() if dense else as_vectors(x), x.size(1))

    @property
    def device(self) -> torch.device:
        return self.rows.device

    def select(self, rows: Tensor | slice) -> "Vectors":
        if isinstance(self.rows, Tensor):
            return Vectors(self.rows[rows], self.width)
        if isinstance(rows, slice):
            return Vectors(self.rows.between(rows.start, rows.stop), self.width)
        return Vectors(self.rows.select(rows), self.width)

    def times(self, matrix: Tensor) -> Tensor:
        """The product with a float32 `[width, n]` matrix."""
        if isinstance(self.rows, Tensor):
            return ops.matmul(self.rows, matrix)
        return ops.neighbor_reduce(matrix, self.rows, "sum")

    def sums(self, groups: Tensor, count: int) -> Tensor:
        """The sum of the rows in each of `count` groups, `[count, width]`."""
        numbers = torch.arange(len(groups), device=self.device)
        if isinstance(self.rows, Tensor):
            return ops.neighbor_reduce(self.rows, ops.compress(groups, numbers, None, count), "sum")
        rows, weights = groups[self.rows.rows()], self.rows.weights_or_ones()
        summed = ops.compress(rows, self.rows.ids.long(), weights, count)
        return Vectors(summed, self.width).dense()

    def directions(self) -> "Vectors":
        """These rows, scaled to unit L2 norm."""
        rows = self.rows
        if isinstance(rows, Tensor):
            return Vectors(ops.unit_rows(self.dense()), self.width)
        values = rows.weights_or_ones()
        squares = Sets(rows.ptr, torch.zeros_like(rows.ids), values * values)
        lengths = ops.neighbor_reduce(values.new_ones(1, 1), squares, "sum")[:, 0].sqrt_()
        unit = values / lengths.clamp_(min=1e-30)[rows.rows()]
        return Vectors(Sets(rows.ptr, rows.ids, unit), self.width)

    def dense(self) -> Tensor:
        """A dense copy."""
        if isinstance(self.rows, Tensor):
            return self.rows.clone(memory_format=torch.contiguous_format)
        values = self.rows.weights_or_ones()
        out = values.new_zeros(len(self.rows), self.width)
        return out.index_put_((self.rows.rows(), self.rows.ids.long()), values)
