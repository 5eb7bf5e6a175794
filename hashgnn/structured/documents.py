"""Finding the corpus documents from which a document's passages were copied."""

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

_WINDOW, _STRIDE = 16, 8  # The length and stride of a corpus passage, in shingles.
_SHORTEST = 6  # The fewest consecutive words that a source must share with the document.
_GRID = [(length, *banding) for length in (2, 3, 5) for banding in ((8, 8), (32, 16), (32, 8))]
_Settings = tuple[int, int, int]


class _Corpus(NamedTuple):
    """An indexed corpus.

    Attributes:
        shingles: Each document's hashed shingles (word n-grams), in order.
        owners: The document that each passage comes from.
        passages: The index of the passages' MinHash sketches.
    """

    shingles: Sets
    owners: Tensor
    passages: LSHIndex


class DLSH:
    """Find which corpus documents a text was copied from, and how much of it came from each.

    The method is after Khanafseh and Surakhi. Documents are cut into overlapping passages of
    shingles (word n-grams), and MinHash with LSH banding finds candidate sources. Each word of the
    text is then attributed to the candidate that shares the longest run of words around it.

    The paper picks its settings by looking at the true answer. Here `fit` tunes them on synthetic
    mixtures, which it splices together from excerpts of the corpus, and they then stay fixed.

    Args:
        settings: The tuple (words per shingle, number of hashes, number of bands). Giving it skips
            the tuning.
        num_mixtures: The number of synthetic mixtures to tune on.
        seed: Chooses the hashes and the mixtures.

    Attributes:
        settings: As given, or as tuned by the latest `fit`.

    Examples:
        >>> corpus = [" ".join(f"{letter}{i}" for i in range(40)) for letter in "abc"]
        >>> text = " ".join(corpus[2].split()[:30] + corpus[0].split()[:20])
        >>> hashgnn.structured.DLSH(settings=(2, 32, 16)).fit(corpus).sources(text)
        [(2, 0.6), (0, 0.4)]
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
        """Index the possible sources, tune the settings unless given, and return this object."""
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
                # The L1 error of the fractions. Ties go to the settings with fewer candidates.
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
        """Return (index in the corpus, fraction of the document's words) for each source.

        The largest fraction comes first. If the corpus has several copies of a source, the earliest
        is named. Words that match no source are not attributed, so the fractions may sum to less
        than 1.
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
        """The fraction of `words` from each source, and the number of candidates examined."""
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
    """For each document, the 31-bit hash of every run of `length` consecutive words, in order."""
    words, sizes = torch.cat(list(documents)), torch.tensor([len(d) for d in documents])
    hashed = torch.zeros_like(words)
    for shift in range(length):
        hashed = mix(hashed + words.roll(-shift) + signed(GOLDEN))
    return Sets.gather(
        hashed & 0x7FFFFFFF, None, offsets(sizes)[:-1], (sizes - length + 1).clamp(min=0)
    )


def _passages(shingles: Sets, stride: int) -> tuple[Tensor, Sets]:
    """Cut rows into overlapping windows. Return the row of each window, and the windows."""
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
    """Splice excerpts of up to ten documents. Return the words, and each source's fraction."""
    usable = [i for i, words in enumerate(documents) if len(words) >= _SHORTEST]
    excerpts = {}
    for i in rng.choice(usable, min(len(usable), int(rng.integers(2, 11))), replace=False).tolist():
        size = rng.integers(max(_SHORTEST, len(documents[i]) // 4), len(documents[i]) + 1)
        start = rng.integers(len(documents[i]) - size + 1)
        excerpts[i] = documents[i][start : start + size]
    words = torch.cat(list(excerpts.values()))
    return words, {i: len(excerpt) / len(words) for i, excerpt in excerpts.items()}
