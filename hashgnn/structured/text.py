"""Splitting text into words, and mapping tokens to integer ids."""

import functools
import numbers
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

from hashgnn.core.errors import InputError
from hashgnn.core.hashing import stable_id
from hashgnn.inputs.arguments import check_int

_PARAGRAPH = re.compile(r"\n\s*\n|\n(?=[ \t])|\u2029")
_SENTENCE = re.compile(r"[.!?][\"')\]]*\s+|[\u3002\u0964]")


class _Spacing(dict[int, str]):
    """A table for `str.translate`, filled on demand, that puts spaces between words.

    Any character but a letter, mark or number becomes a space. A CJK ideograph gets a space on each
    side, so that it is a word by itself.
    """

    def __missing__(self, code: int) -> str:
        character = chr(code)
        if unicodedata.category(character)[0] not in "LMN":
            character = " "
        elif unicodedata.name(character, "").startswith("CJK"):
            character = f" {character} "
        return self.setdefault(code, character)


_SPACING = _Spacing()
_text_id = functools.lru_cache(maxsize=2**18)(stable_id)


def split_text(text: str, depth: int = 3) -> list[Any]:
    """Split a text into nested lists of words, as the tree hashes take them.

    The text is case-folded and normalised to Unicode's NFKC form, and punctuation is dropped.

    Args:
        text: The text. A blank line or an indented line starts a new paragraph.
        depth: 1 for a list of words, 2 for a list of sentences that are lists of words, or 3 for a
            list of paragraphs that are lists of such sentences.

    Examples:
        >>> hashgnn.structured.split_text("Graphs are fun. Hash them!", depth=2)
        [['graphs', 'are', 'fun'], ['hash', 'them']]
    """
    if not isinstance(text, str):
        raise InputError(f"text is a {type(text).__name__}; decode it to a str first.")
    text = unicodedata.normalize("NFKC", text).casefold()
    if check_int("depth", depth, 1, 3) == 1:
        return text.translate(_SPACING).split()
    paragraphs = [
        [
            words
            for sentence in _SENTENCE.split(part)
            if (words := sentence.translate(_SPACING).split())
        ]
        for part in _PARAGRAPH.split(text)
    ]
    return [p for p in paragraphs if p] if depth == 3 else [s for p in paragraphs for s in p]


def token_ids(tokens: Iterable[Any], device: torch.device | str = "cpu") -> Tensor:
    """The int32 id of each string or integer. An integer from 0 to 2**31 - 1 is its own id."""
    ids = []
    for token in tokens:
        if not isinstance(token, str | numbers.Integral):
            raise InputError(
                f"{token!r:.60} is no token; use strings or whole numbers, all at one depth."
            )
        ids.append(_text_id(token if isinstance(token, str) else str(int(token))))
    return torch.tensor(ids, dtype=torch.int32, device=device)
