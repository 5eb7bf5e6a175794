"""Finding the sources of a spliced document."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from hashgnn.core.errors import InputError
from hashgnn.core.hashing import GOLDEN, derive_seed, mix, signed
from hashgnn.core.progress import track
from hashgnn.core.sets import Sets, offsets
from hashgnn.inputs.arguments import check_int, check_seed
from hashgnn.lsh import MinHash
from hashgnn.search.index import LSHIndex
from hashgnn.structured.text import split_text, token_ids

_WINDOW, _STRIDE = 16, 8  # Passages, in shingles.
_SHORTEST = 6  # Words in a row that a source must share with the document.
_GRID = [(length, *banding) for length in (2, 3, 5) for banding in ((8, 8), (32, 16), (32, 8))]
_Settings = tuple[int, int, int]


class _Corpus(NamedTuple):
    shingles: Sets  # Of each document, in order.
    owners: Tensor  # The document of each passage.
    passages: LSHIndex


class DLSH:
    """The sources of a spliced document, and each one's share (after Khanafseh and Surakhi).

    Passages of word shingles are MinHashed and banded to find candidate sources. Each word of the
    document then goes to the candidate with which it shares the longest run of words. The paper
    picks its settings by looking at the true answer; here `fit` tunes them on mixtures that it
    makes from the corpus, and then they are frozen.

    Args:
        settings: (shingle length, hashes, bands), to skip the tuning.
        num_mixtures: How many mixtures to tune on.
        seed: Chooses the hashes and the mixtures.

    Attributes:
        settings: As given, or as tuned by the latest `fit`.
    """

    def __init__(
        self, settings: _Settings | None = None, *, num_mixtures: int = 24, seed: int = 0
    ) -> None:
        if settings is not None:
            sizes = [check_int("Each of settings", size) for size in settings]
            if len(sizes) != 3 or sizes[1] % sizes[2]:
                raise InputError(
                    f"settings is {settings}; pass (length, hashes, bands), bands dividing hashes."
                )
            check_int("The shingle length", settings[0], 1, 64)
        self._grid = _GRID if settings is None else [settings]
        self.settings = settings
        self.num_mixtures, self.seed = check_int("num_mixtures", num_mixtures), check_seed(seed)
        self._corpus: _Corpus | None = None

    def fit(self, corpus: Iterable[str]) -> Self:
        """Index the documents that may be sources."""
        if isinstance(corpus, str):
            raise InputError("corpus is one string; pass a list of documents.")
        documents = [token_ids(split_text(text, 1)) for text in corpus]
        if not any(len(words) >= _SHORTEST for words in documents):
            raise InputError(f"No document has {_SHORTEST} words; pass a corpus of texts.")
        rng = np.random.default_rng(derive_seed(self.seed, ("mixtures",)))
        mixtures = [
            _mixture(documents, rng) for _ in range(self.num_mixtures * (len(self._grid) > 1))
        ]
        best = None
        for settings in track(self._grid, "settings"):
            built, loss = self._build(documents, settings), 0.0
            for words, truth in mixtures:
                found, examined = self._attribute(built, settings, words)
                # The share that is misplaced; among equals, fewer candidates are better.
                loss += (
                    sum(abs(found.get(d, 0) - truth.get(d, 0)) for d in {*found, *truth})
                    + 1e-4 * examined
                )
            if best is None or loss < best[0]:
                best = loss, settings, built
        assert best is not None
        _, self.settings, self._corpus = best
        return self

    def sources(self, document: str) -> list[tuple[int, float]]:
        """(corpus position, share of the document's words) for each source, the largest first.

        Of several copies of a source, the earliest is named. Words from nowhere have no share.
        """
        if self._corpus is None or self.settings is None:
            raise InputError("This DLSH has no corpus; call fit(corpus) first.")
        found, _ = self._attribute(self._corpus, self.settings, token_ids(split_text(document, 1)))
        return sorted(found.items(), key=lambda item: -item[1])

    def _build(self, documents: Sequence[Tensor], settings: _Settings) -> _Corpus:
        length, hashes, bands = settings
        shingles = _shingles(documents, length)
        owners, passages = _passages(shingles, _STRIDE)
        index = LSHIndex(bands=bands, rows=hashes // bands).add(
            MinHash(hashes, seed=self.seed)(passages)
        )
        return _Corpus(shingles, owners, index)

    def _attribute(
        self, corpus: _Corpus, settings: _Settings, words: Tensor
    ) -> tuple[dict[int, float], int]:
        """The share of each source, and the number of candidates."""
        length, hashes, _ = settings
        own = _shingles([words], length)
        _, nearest = corpus.passages.query(
            MinHash(hashes, seed=self.seed)(_passages(own, 2)[1]), k=8
        )
        candidates = corpus.owners[nearest[nearest >= 0]].unique()
        if len(candidates) == 0:
            return {}, 0
        theirs = corpus.shingles.select(candidates)
        rows = torch.arange(len(candidates))[:, None]
        shared = torch.isin(rows << 32 | own.ids, theirs.rows() << 32 | theirs.ids)
        runs = _run_lengths(shared)
        runs = torch.where(runs + length - 1 >= _SHORTEST, runs, 0) * (runs > 0)
        # A word lies in `length` shingles. Between equal runs, the larger source wins.
        by_word = (
            torch.nn.functional.pad(runs, (length - 1, length - 1)).unfold(1, length, 1).amax(2)
        )
        strength, source = (by_word << 32 | (by_word > 0).sum(1, keepdim=True)).max(0)
        counts = torch.bincount(source[strength >> 32 > 0], minlength=len(candidates))
        pairs = zip(candidates.tolist(), counts.tolist(), strict=True)
        return {d: n / len(words) for d, n in pairs if n >= _SHORTEST}, len(candidates)


def _shingles(documents: Sequence[Tensor], length: int) -> Sets:
    words, sizes = torch.cat(list(documents)), torch.tensor([len(d) for d in documents])
    hashed = torch.zeros_like(words)
    for shift in range(length):
        hashed = mix(hashed + words.roll(-shift) + signed(GOLDEN))
    return Sets.gather(
        hashed & 0x7FFFFFFF, None, offsets(sizes)[:-1], (sizes - length + 1).clamp(min=0)
    )


def _passages(shingles: Sets, stride: int) -> tuple[Tensor, Sets]:
    """Overlapping windows of each row, and the row of each."""
    sizes = shingles.sizes()
    counts = (((sizes - _WINDOW).clamp(min=0) + stride - 1) // stride + 1) * (sizes > 0)
    owners = torch.repeat_interleave(counts)
    skipped = (torch.arange(len(owners)) - offsets(counts)[owners]) * stride
    return owners, Sets.gather(
        shingles.ids,
        None,
        shingles.ptr[owners] + skipped,
        (sizes[owners] - skipped).clamp(max=_WINDOW),
    )


def _run_lengths(flags: Tensor) -> Tensor:
    """The length of the run of true values that each element of a row lies in."""
    places = torch.arange(flags.size(1))
    before = torch.where(flags, -1, places).cummax(1).values
    after = torch.where(flags, len(places), places).flip(1).cummin(1).values.flip(1)
    return (after - before - 1).clamp(min=0)


def _mixture(
    documents: Sequence[Tensor], rng: np.random.Generator
) -> tuple[Tensor, dict[int, float]]:
    """Excerpts of two to ten documents, joined, and the share of each."""
    usable = [i for i, words in enumerate(documents) if len(words) >= _SHORTEST]
    excerpts = {}
    for i in rng.choice(usable, min(len(usable), int(rng.integers(2, 11))), replace=False).tolist():
        size = rng.integers(max(_SHORTEST, len(documents[i]) // 4), len(documents[i]) + 1)
        start = rng.integers(len(documents[i]) - size + 1)
        excerpts[i] = documents[i][start : start + size]
    words = torch.cat(list(excerpts.values()))
    return words, {i: len(excerpt) / len(words) for i, excerpt in excerpts.items()}
