"""Sketches of sequences of letters, such as DNA, that tolerate substitutions."""

from collections.abc import Iterable

import numpy as np
import torch
from torch import Tensor

from hashgnn.core.eager import eager
from hashgnn.core.errors import InputError
from hashgnn.core.hashing import add_signs, derive_seed
from hashgnn.inputs.arguments import check_int
from hashgnn.inputs.memory import check_room
from hashgnn.lsh.family import Family
from hashgnn.ops import spans


class GallagerLSH(Family):
    """Sketch sequences, such as DNA reads, by counting low-density hashes of their k-mers.

    The method is from "Low-density locality-sensitive hashing boosts metagenomic binning" (Luo et
    al., 2016). A k-mer is a substring of k letters. Each hash reads only t of its k positions, so a
    substitution elsewhere does not change that hash. Hashes come in blocks of k/t, which together
    cover each position once. The first block takes the positions in order, and the others permute
    them at random. A sequence's sketch is the feature-hashed counts of its (hash, letters read)
    pairs.

    Args:
        k: The length of a k-mer.
        t: The number of positions that a hash reads. It must divide k. With t = k, the hashes are
            plain k-mers.
        num_blocks: The number of blocks of hashes.
        dim: The number of buckets for the counts.
        t1: If given, use the hierarchical form. The blocks first pick groups of t1 positions, and t
            of each group are then picked in the same way. t must divide t1, and t1 must divide k.
        alphabet: The valid letters, in either case. A hash that reads any other letter, such as N,
            is not counted.
        seed: Chooses the permutations and buckets.

    Shapes:
        Input: N strings of any lengths. Output: float32 `[N, dim]`, with a row of zeros for a
        string shorter than k.

    Examples:
        >>> reads = ["ACGTTGCAAGCTTAGGCATC", "ACGTTGCAAGATTAGGCATC", "TTTTCCCCGGGGAAAATTTT"]
        >>> z = hashgnn.structured.GallagerLSH(k=8, t=4, dim=4096)(reads)
        >>> (hashgnn.similarity(z[0], z) > 0.5).tolist()  # The second has one substitution.
        [True, True, False]
    """

    def __init__(
        self,
        k: int = 24,
        t: int = 12,
        num_blocks: int = 4,
        dim: int = 2**16,
        *,
        t1: int | None = None,
        alphabet: str = "ACGT",
        seed: int = 0,
    ) -> None:
        super().__init__(dim, seed=seed, salt="gallager")
        self.k, self.t, self.dim = check_int("k", k, 1, 4096), check_int("t", t), self._dim
        self.num_blocks = check_int("num_blocks", num_blocks, 1, 256)
        self.t1 = None if t1 is None else check_int("t1", t1)
        if k % (self.t1 or t) or (t1 or t) % t:
            raise InputError(f"k, t1 and t are {k}, {t1} and {t}; each must divide the one before.")
        if not (isinstance(alphabet, str) and alphabet.isascii() and alphabet.isalpha()):
            raise InputError(f"alphabet is {alphabet!r}; pass letters from A to Z.")
        self.alphabet = alphabet.upper()

    @property
    def positions(self) -> Tensor:
        """The positions within a k-mer that each hash reads, int64 `[hashes, t]`."""
        # NumPy promises that RandomState, unlike Generator, draws the same in every release.
        rng = np.random.RandomState(np.random.PCG64(derive_seed(self.seed, self.salt)))
        groups = [np.arange(self.k)]
        for size in filter(None, (self.t1, self.t)):
            orders = [
                rng.permutation(g) if b else g for g in groups for b in range(self.num_blocks)
            ]
            groups = list(np.sort(np.reshape(orders, (-1, size))))
        return torch.from_numpy(np.array(groups))

    @eager
    def forward(self, sequences: Iterable[str], device: torch.device | str = "cpu") -> Tensor:
        """Return the sketch of each sequence on `device`, float32 `[N, dim]`.

        Whitespace is ignored, and all other characters must be ASCII letters.
        """
        if isinstance(sequences, str | bytes):
            raise InputError("sequences is one string; pass a list of them.")
        texts = [self._check(number, text) for number, text in enumerate(sequences)]
        check_room(len(texts), self.dim, 4, torch.device(device))
        out = torch.zeros(len(texts), self.dim, dtype=torch.float32, device=device)
        letters = torch.tensor(np.frombuffer("".join(texts).encode(), np.uint8), device=device)
        known = torch.isin(letters, letters.new_tensor(list(self.alphabet.encode())))
        owner = torch.repeat_interleave(
            torch.tensor([len(t) for t in texts], dtype=torch.int64, device=device)
        )
        positions = self.positions.to(device)
        places = torch.arange(positions.numel(), device=device).view_as(positions)
        factors = self.hash64(places, "letters")
        for span in spans(max(0, len(letters) - self.k + 1), positions.numel(), letters.device):
            starts = torch.arange(span.start, span.stop, device=device)
            starts = starts[owner[starts] == owner[starts + self.k - 1]]
            read = starts[:, None, None] + positions
            words, whole = self.hash64((letters[read] * factors).sum(2)), known[read].all(2)
            add_signs(
                out, owner[starts, None].expand_as(whole)[whole] * self.dim, words[whole], self.dim
            )
        return out

    def _check(self, number: int, text: str) -> str:
        if not isinstance(text, str):
            raise InputError(f"Sequence {number} is a {type(text).__name__}; pass strings.")
        text = "".join(text.split())
        if text and not (text.isascii() and text.isalpha()):
            odd = next(c for c in text if not (c.isascii() and c.isalpha()))
            raise InputError(
                f"Sequence {number} holds {odd!r}; pass letters only, with no header or gaps."
            )
        return text.upper()
