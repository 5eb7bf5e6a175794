"""Banding: AND within a band, OR across bands."""

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.bits import count_positions
from hashgnn.core.eager import eager
from hashgnn.core.errors import InputError
from hashgnn.inputs.arguments import check_int
from hashgnn.inputs.tensors import describe, is_dense
from hashgnn.lsh.family import Family, SaltLike


class Banding(Family):
    """Hash each run of `rows` positions of a sketch to one key.

    Two items are candidates when any of their keys agree. If their sketches have similarity s,
    that has probability `1 - (1 - s**rows)**bands`. A band that holds a -1 has the key -1, which
    never matches.

    Args:
        bands: The number of keys.
        rows: Positions in a band: ids of an int32 sketch, bits of a uint8 one.
        seed: Chooses the hash of a band.
        salt: Chooses among the independent hashes of one seed.

    Shapes:
        Input: an int32 or uint8 sketch of at least `bands * rows` positions. Output: int32
        `[N, bands]`.
    """

    def __init__(self, bands: int, rows: int, *, seed: int = 0, salt: SaltLike = ()) -> None:
        super().__init__(check_int("bands", bands), seed=seed, salt=salt)
        self.bands = self._dim
        self.rows = check_int("rows", rows)

    def probability(self, similarity: float) -> float:
        """The chance that two items of this sketch similarity become candidates."""
        return 1 - (1 - similarity**self.rows) ** self.bands

    @eager
    def forward(self, sketch: Tensor) -> Tensor:
        if not is_dense(sketch, 2, torch.int32, torch.uint8):
            raise InputError(f"The sketch is {describe(sketch)}; pass an int32 or uint8 matrix.")
        positions, used = count_positions(sketch), self.bands * self.rows
        if positions < used:
            raise InputError(
                f"{self.bands} bands of {self.rows} rows need {used} positions, but the sketch has "
                f"{positions}; use fewer bands or rows, or a larger dim."
            )
        return ops.band_keys(sketch, self.hash_keys(sketch.device, count=used), self.rows)
