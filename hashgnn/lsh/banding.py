"""LSH banding, which turns a sketch into bucket keys for finding candidate neighbours."""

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
    """LSH banding: cut a sketch into bands of `rows` positions, and hash each band to one key.

    Two items are candidate neighbours when they have the same key in at least one band. If their
    sketches have similarity s, that has probability `1 - (1 - s**rows)**bands`. A band that holds a
    -1 (an empty position) gets the key -1, which never counts as a match.

    Args:
        bands: The number of bands, and so of keys.
        rows: The number of positions in a band: ids of an int32 sketch, or bits of a uint8 one.
        seed: Chooses the hash of a band.
        salt: Chooses among the independent hashes of one seed.

    Shapes:
        Input: an int32 or uint8 sketch of at least `bands * rows` positions. Output: int32
        `[N, bands]`.

    Examples:
        >>> sketch = torch.tensor([[1, 2, 3, 4], [1, 2, 3, 9]], dtype=torch.int32)
        >>> keys = hashgnn.lsh.Banding(bands=2, rows=2)(sketch)
        >>> (keys[0] == keys[1]).tolist()  # Only the first band is the same.
        [True, False]
    """

    def __init__(self, bands: int, rows: int, *, seed: int = 0, salt: SaltLike = ()) -> None:
        super().__init__(check_int("bands", bands), seed=seed, salt=salt)
        self.bands = self._dim
        self.rows = check_int("rows", rows)

    def probability(self, similarity: float) -> float:
        """Return the probability that two items of this sketch similarity become candidates."""
        return 1 - (1 - similarity**self.rows) ** self.bands

    @eager
    def forward(self, sketch: Tensor) -> Tensor:
        """Return the key of each band of each row of `sketch`, int32 `[N, bands]`."""
        if not is_dense(sketch, 2, torch.int32, torch.uint8):
            raise InputError(f"The sketch is {describe(sketch)}; pass an int32 or uint8 matrix.")
        positions, used = count_positions(sketch), self.bands * self.rows
        if positions < used:
            raise InputError(
                f"{self.bands} bands of {self.rows} rows need {used} positions, but the sketch has "
                f"{positions}; use fewer bands or rows, or a larger dim."
            )
        return ops.band_keys(sketch, self.hash_keys(sketch.device, count=used), self.rows)
