"""Writing a sketch whose rows are sharded across ranks. The write is still atomic."""

import itertools
import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import torch
from torch import Tensor

from hashgnn.io.store import EXPORTS, StoredSketch, store
from hashgnn.io.writers.export import DELIMITERS, write_sketch
from hashgnn.scale.distributed import Shard
from hashgnn.scale.ranks import Ranks
from hashgnn.storage.mapped import WINDOW, Scratch, as_bytes, release, windows


def write_shards(
    path: Path, stored: StoredSketch, shard: Shard, ranks: Ranks, dense: int | None, word2vec: bool
) -> None:
    """Write the shards of all ranks as one file. Every rank must call this.

    For a sketch file, rank 0 writes the metadata and each rank writes its own rows. For the other
    formats, the rows are sent to rank 0 in blocks, and it writes them all.
    """
    shape, dtype = (sum(shard._sizes), shard.sketch.size(1)), shard.sketch.dtype
    if dense is None and not word2vec and path.suffix.lower() not in (*EXPORTS, *DELIMITERS):
        if ranks.rank:
            return _fill(shard, ranks, Path(), 0)
        outline = replace(stored, sketch=torch.empty(shape, dtype=dtype, device="meta"))
        return store(path, outline, lambda scratch, offset: _fill(shard, ranks, scratch, offset))
    file = None if ranks.rank or not shape[0] else Scratch(shape, dtype, path.resolve().parent)
    for start, rows in _on_rank_0(shard, ranks):
        assert file is not None
        file.write(start, rows)
    if not ranks.rank:
        write_sketch(
            path,
            replace(stored, sketch=file.tensor if file else shard.sketch.to("cpu")),
            dense,
            word2vec,
        )
    return None


def _fill(shard: Shard, ranks: Ranks, scratch: Path, offset: int) -> None:
    """Write this rank's rows into the temporary sketch file.

    Rank 0 broadcasts the file's path and the sketch's byte offset in it. If any rank cannot write
    to that file, all rows are sent to rank 0, which writes them.
    """
    name = [] if ranks.rank else [*os.fsencode(scratch)]
    scratch = Path(
        os.fsdecode(bytes(ranks.everyones(torch.tensor(name, dtype=torch.uint8)).tolist()))
    )
    offset, row_bytes = ranks.sum(offset), shard.sketch.size(1) * shard.sketch.element_size()
    if ranks.sum(not os.access(scratch, os.W_OK)):
        blocks = _on_rank_0(shard, ranks)
    else:
        blocks = ((shard.start + rows.start, shard.sketch[rows]) for rows in windows(shard.sketch))
    if first := next(blocks, None):
        with scratch.open("r+b") as file:
            for start, rows in itertools.chain([first], blocks):
                file.seek(offset + start * row_bytes)
                file.write(as_bytes(rows.to("cpu").contiguous()))
            file.flush()
            os.fsync(file.fileno())
    ranks.sum(0)  # A barrier: wait until every rank has written.


def _on_rank_0(shard: Shard, ranks: Ranks) -> Iterator[tuple[int, Tensor]]:
    """Send all rows to rank 0 in blocks, and there yield each as (first node, rows).

    The other ranks must iterate too, but nothing is yielded on them.
    """
    step = max(1, WINDOW // (shard.sketch.size(1) * shard.sketch.element_size()))
    for owner, size in enumerate(shard._sizes):
        for start in range(0, size, step):
            count, nothing = min(step, size - start), [0] * ranks.world
            own = shard.sketch[start : start + count * (owner == ranks.rank)].to(ranks.device)
            received = [count * (other == owner) for other in range(ranks.world)]
            rows = ranks.exchange(
                own, [len(own), *nothing[1:]], nothing if ranks.rank else received
            )
            if not ranks.rank:
                yield sum(shard._sizes[:owner]) + start, rows.to("cpu")
            release()
