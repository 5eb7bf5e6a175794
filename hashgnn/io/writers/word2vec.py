"""word2vec's text format, as gensim loads it."""

import re
from collections import Counter
from pathlib import Path

from hashgnn.core.errors import FileError
from hashgnn.core.progress import log
from hashgnn.io.writers.blocks import Blocks


def write_word2vec(path: Path, blocks: Blocks, ids: list[str]) -> None:
    """Write word2vec text. It has no quoting, so whitespace in an id becomes an underscore."""
    if blank := next((id_ for id_ in ids if _word(id_) != id_), None):
        word, count = Counter(map(_word, ids)).most_common(1)[0]
        if count > 1:
            raise FileError(f"In word2vec text, {count} ids would be {word!r}; write .csv instead.")
        log.info("word2vec text allows no blanks in ids, so %r is written %r.", blank, _word(blank))
    with path.open("w", encoding="utf-8", newline="") as file:
        for names, matrix in blocks:
            if not file.tell():
                file.write(f"{len(ids)} {matrix.shape[1]}\n")
            line = "%s" + " %.9g" * matrix.shape[1] + "\n"
            for id_, row in zip(names, matrix, strict=True):
                file.write(line % (_word(id_), *row.tolist()))


def _word(id_: str) -> str:
    return re.sub(r"\s", "_", id_)
