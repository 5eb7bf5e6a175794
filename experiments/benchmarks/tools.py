"""The speed of the index and of start-up.

python -m experiments.benchmarks.tools [PART ...]
"""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import torch
from torch import Tensor

import hashgnn
from experiments.common import measure, print_table


def planted(count: int) -> Tensor:
    """Groups of 11 sketches of 128 ids, whose similarities lie between 0.45 and 0.9."""
    rng = np.random.default_rng(0)
    z = rng.integers(2**31, size=(count, 128), dtype=np.int32)
    centres = z[np.arange(count) // 11 * 11]
    kept = rng.random((count, 128), np.float32) < rng.uniform(0.67, 0.95, (count, 1))
    return torch.from_numpy(rng.permutation(np.where(kept, centres, z)))


def build(z: Tensor) -> hashgnn.LSHIndex:
    index = hashgnn.LSHIndex(0.5).add(z)
    index.query(z[:1])  # The first query sorts.
    return index


def index() -> None:
    from datasketch import MinHash, MinHashLSH

    z = planted(1_000_000)
    ours, queries = build(z), z[:500]
    exact, found = hashgnn.topk(z, queries)[1], ours.query(queries)[1]
    recall = (exact[:, :, None] == found[:, None]).any(2).float().mean()
    slow = measure(lambda: hashgnn.topk(z, queries), 1, False)
    fast = measure(lambda: ours.query(queries), 9)
    rows: list[list[Any]] = [
        [f"500 queries in 1M, recall@10 {recall:.3f}; against topk", fast.median, slow.median]
    ]

    z = planted(100_000)
    ours, theirs, template = build(z), [], MinHash(128)
    sketches = [template.copy() for _ in z]
    for sketch, row in zip(sketches, z.numpy(), strict=True):
        sketch.hashvalues = row.astype(template.hashvalues.dtype)

    def their_build() -> None:
        theirs.append(MinHashLSH(num_perm=128, params=(ours.bands, ours.rows)))
        with theirs[0].insertion_session() as session:
            for number, sketch in enumerate(sketches):
                session.insert(number, sketch, check_duplication=False)

    def their_ranked(sketch: Any) -> Any:
        return sorted(theirs[0].query(sketch), key=lambda i: -sketch.jaccard(sketches[i]))[:10]

    rows.append(
        [
            "build on 100,000; against datasketch",
            measure(lambda: build(z), 5).median,
            measure(their_build, 1, False).median,
        ]
    )
    fast = measure(lambda: ours.query(z[:10_000]), 9)
    for name, query in (
        ("its unranked candidates", theirs[0].query),
        ("its candidates, ranked", their_ranked),
    ):
        slow = measure(partial(lambda f: [f(s) for s in sketches[:10_000]], query), 3, False)
        rows.append([f"10,000 ranked queries; against {name}", fast.median, slow.median])
    print_table(
        ["work", "ours, s", "other, s", "lead"], [[*r, f"{r[2] / r[1]:,.0f}x"] for r in rows]
    )


def startup() -> None:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "e.csv").write_text("source,target\na,b\nb,c\nc,a\nc,d\n")
        Path(folder, "f.csv").write_text("node,feature\na,x\nb,y\nc,x\nd,z\n")
        run = partial(subprocess.run, check=True, capture_output=True, cwd=folder)
        rows = []

        def seconds(*arguments: str) -> float:
            return measure(lambda: run([sys.executable, *arguments]), 1, False).median

        for name, flags in (("nodesig", []), ("hashgnn", ["--features", "f.csv"])):
            embed = ["-m", "hashgnn", "embed", "e.csv", *flags, "-o", "z"]
            with mock.patch.dict(os.environ, NUMBA_CACHE_DIR=f"{folder}/{name}"):
                cold = seconds(*embed)
                # In turns, so that a drift in the machine's speed falls on both alike.
                turns = [(seconds("-c", "import torch"), seconds(*embed)) for _ in range(9)]
            bare, warm = np.median(turns, axis=0)
            rows.append([name, bare, np.median(np.diff(turns)), cold - warm])
    print_table(["embed", "import torch, s", "a warm run adds", "the first run adds"], rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (index, startup)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
