"""Writing a sketch in the format that the file's name asks for."""

from pathlib import Path
from typing import Any

import torch

from hashgnn.core.errors import FileError
from hashgnn.core.progress import log
from hashgnn.inputs.sketches import KINDS
from hashgnn.io.store import EXPORTS, StoredSketch, save
from hashgnn.io.writers.blocks import Blocks
from hashgnn.io.writers.csv_file import write_csv
from hashgnn.io.writers.npy_file import write_npy
from hashgnn.io.writers.parquet_file import write_parquet
from hashgnn.io.writers.word2vec import write_word2vec
from hashgnn.search.dense import to_dense
from hashgnn.storage.atomic import check_writable, replacing
from hashgnn.storage.mapped import windows

DELIMITERS = {".csv": ",", ".tsv": "\t"}
_WORD2VEC = (".vec", ".emb", ".emd", ".w2v")
_MISLEADING = (".txt", ".json", ".xlsx", ".gz", ".npz", ".pt", ".mat")


def check_output(path: Path, *inputs: Any, word2vec: bool = False) -> None:
    """Reject, before any work, an output path that is unwritable, an input, or wrongly suffixed."""
    beside = [path.with_suffix(".ids.txt")] * (path.suffix.lower() == ".npy")
    targets = [check_writable(each) for each in (path, *beside)]
    if any(source is not None and Path(source).resolve() in targets for source in inputs):
        raise FileError(f"{path}, or the ids beside it, is also an input; write to another file.")
    suffix = path.suffix.lower()
    if word2vec and suffix != ".txt" and suffix in (*EXPORTS, *DELIMITERS, *_MISLEADING, ".sketch"):
        raise FileError(f"{path} would hold word2vec text; end its name in .vec or .txt.")
    if suffix in _MISLEADING and not word2vec:
        raise FileError(f"{suffix} files are not written; use .sketch, .tsv, {', '.join(EXPORTS)}.")


def write_sketch(
    path: Path, stored: StoredSketch, dense: int | None, word2vec: bool = False
) -> None:
    """Write a sketch in the format that the suffix of `path` names, or as word2vec text.

    Exports hold only the rows and their ids. Any other suffix gives a sketch file, as from `save`.
    With `dense`, the `to_dense` vectors of that length are written in place of the sketch.
    """
    z, ids, suffix = stored.sketch, stored.ids or [], path.suffix.lower()
    if suffix not in (*EXPORTS, *DELIMITERS) and not word2vec:
        if suffix in _WORD2VEC:
            log.info("%s is a sketch file; for text that gensim loads, pass --word2vec.", path)
        if dense is None:
            save(path, z, model=stored.model, ids=ids, names=stored.names)
        else:
            save(path, to_dense(z, dense), ids=ids)
        return

    if dense is None and not z.is_floating_point():
        log.info("The columns are %s, not coordinates; --dense N writes vectors.", KINDS[z.dtype])

    def blocks() -> Blocks:
        for rows in windows(z if dense is None else torch.empty(1).expand(len(z), dense)):
            yield ids[rows], (z[rows] if dense is None else to_dense(z[rows], dense)).numpy()

    with replacing(path) as scratch:
        if word2vec:
            write_word2vec(scratch, blocks(), ids)
        elif suffix in DELIMITERS:
            write_csv(scratch, blocks(), DELIMITERS[suffix])
        elif suffix == ".parquet":
            write_parquet(scratch, blocks())
        else:
            write_npy(scratch, blocks(), len(z))
            with replacing(path.with_suffix(".ids.txt")) as beside:
                beside.write_text("".join(f"{id_}\n" for id_ in ids), "utf-8", newline="\n")
