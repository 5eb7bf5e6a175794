"""From text to words, and from words to ids."""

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
    """For `str.translate`: all but letters, marks and digits part words, an ideograph is one."""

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
    """A text as nested lists of words, in lower case and Unicode's NFKC form.

    Args:
        text: A blank line or an indented one starts a paragraph.
        depth: 1 for words, 2 for sentences of words, 3 for paragraphs of those.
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
    """The int32 id of each string or whole number. Numbers from 0 to 2**31 - 1 are their own."""
    ids = []
    for token in tokens:
        if not isinstance(token, str | numbers.Integral):
            raise InputError(
                f"{token!r:.60} is no token; use strings or whole numbers, all at one depth."
            )
        ids.append(_text_id(token if isinstance(token, str) else str(int(token))))
    return torch.tensor(ids, dtype=torch.int32, device=device)
