"""Every primitive that has a kernel, on inputs at the edges of what it takes."""

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.hashing import EMPTY, make_keys
from hashgnn.core.sets import Sets, offsets
from hashgnn.inputs.features import nonzero_rows
from hashgnn.lsh.hyperloglog import estimator_table
from hashgnn.methods.layer import MESSAGE_DTYPES

CPU = torch.device("cpu")
SEEDS = (-(2**63), 2**63 - 1, -0x123456789ABCDEF)


def aligned(x):
    return x


def shifted(x):
    """The same values, contiguous, one element past an aligned address."""
    return torch.cat([x.new_zeros(1), x.flatten()])[1:].view(x.shape)


def strided(x):
    return torch.stack([x, x], dim=-1)[..., 0]


def noise(dtype, *shape):
    """Values from the whole range of an integer type."""
    if dtype.is_floating_point:
        return torch.randn(shape)
    return torch.empty(shape, dtype=torch.int64).random_(-(2**63), None).to(dtype)


def primitives(width, place):
    """Named calls, on inputs that `place` has laid out."""
    n = 37

    def case(name, function, *args, flat=False):
        """With `flat`, the function needs contiguous tensors."""
        lay = aligned if flat and place is strided else place

        def call():  # On copies, since some overwrite their input.
            return function(*(lay(a.clone()) if isinstance(a, Tensor) else a for a in args))

        return name, call

    def ragged(sizes, top):
        ids, weights = torch.randint(top, (sum(sizes),)).int(), torch.randn(sum(sizes)).exp()
        return Sets(offsets(torch.tensor(sizes)), place(ids), place(weights))

    sizes = [0, 1, 513, 3, 512, 0, 1100, 4, 5, 17, 2]
    rows, members = ragged(sizes, n), ragged(sizes, 2**31)
    keys, rival = (make_keys(seed, (), width, CPU) for seed in SEEDS[:2])
    keys = keys._replace(forward=place(keys.forward), inverse=place(keys.inverse))
    ids, values = noise(torch.int32, n, width), noise(torch.int32, 2, n, width)
    ids[3], values[0, :6], values[1, 3:9] = -1, EMPTY, EMPTY
    floats = torch.randn(2, n, width)

    yield case("min_hash", ops.min_hash, members, keys)
    yield case("min_hash of sketch", ops.min_hash, Sets.from_sketch(place(ids)), keys)
    yield case("hash_ids", ops.hash_ids, ids, keys)
    yield case("invert", ops.invert, values[0], keys)
    for odds in ((1, 1), (0, 1), (2**31 - 1, 2**31 - 2)):
        yield case(f"contest {odds}", ops.contest, values[0], keys, values[1], rival, *odds)
    for op in ("min", "max", "sum"):
        for dtype in MESSAGE_DTYPES[op]:
            x = noise(dtype, n, width)
            if dtype.is_floating_point and op != "sum":
                x[0, 0], x[1, -1] = torch.nan, torch.inf
            yield case(f"{op} {dtype}", ops.neighbor_reduce, x, rows, op)
    yield case("sum of halves", ops.neighbor_reduce, floats[0].half(), rows, "sum")
    shifts = torch.tensor([0, 3, width + 5, 1], dtype=torch.int32)
    typed = Sets(rows.ptr, rows.ids, rows.weights, types=place(rows.ids % 4))
    yield case("shifted_sums", ops.shifted_sums, floats[0], typed, shifts, 2 * width + 5)
    yield case("scale_add", ops.scale_add, floats[0], 0.3, floats[1])
    yield case("scale_add tiny", ops.scale_add, floats[0] * 1e-30, 1e-10, None)
    for law in ("uniform", "exponential", "cauchy", "gaussian", "sparse"):
        yield case(f"draw {law}", ops.draw, members.ids[:99], keys, law)
    for scheme in ("race", "icws"):
        yield case(f"weighted_sample {scheme}", ops.weighted_sample, members, keys, scheme)

    repeats = Sets.from_sketch(
        place(noise(torch.int32, n, 1) + torch.randint(-1, 40, (n, 300)).int())
    )
    yield case("min_hash of repeats", ops.min_hash, repeats, keys)
    yield case("add_rows", ops.add_rows, floats[0], floats[1], 0.5, torch.randn(n), flat=True)
    yield case("add_rows shared", ops.add_rows, floats[0], floats[1, :1], 0.5, None, flat=True)
    scales = 10.0 ** torch.arange(-18, 19)[:, None] * 1e-9
    yield case("unit_rows", ops.unit_rows, floats[0] * scales, flat=True)
    bits = noise(torch.uint8, n, 19)
    yield case("fold_bits", ops.fold_bits, bits, bits[0], width + 1, 0.3, 0.7)

    # Ids that are dense, ids that collide in small tables, and ids from all over their range.
    heard = [sorted(torch.randperm(n)[:size].tolist()) for size in (1, 2, 0, 9, n, 3)]
    senders = torch.tensor([sender for row in heard for sender in row], dtype=torch.int32)
    ptr = offsets(torch.tensor([len(row) for row in heard]))
    for kind, step, top in (("dense", 1, 2 * n), ("many", 1, 900), ("sparse", 2**21, 900)):
        weights = None if step == 1 else place(torch.rand(len(senders)) + 0.5)
        names, pooled = torch.arange(n).int() * step, torch.randint(top, (n, 131)).int() * step
        pooled = pooled[:, : 131 if kind == "dense" else 31].masked_fill(torch.rand(n, 1) < 0.1, -1)
        graph = Sets(ptr, place(senders), weights)
        yield case(f"pooled_sample {kind}", ops.pooled_sample, graph, names, pooled, 0.1, keys)

    walks = [nonzero_rows(torch.rand(9, 99) * (torch.rand(9, 99) < torch.rand(9, 1))) for _ in "ab"]
    walks = [Sets(rows.ptr, place(rows.ids), place(rows.weights)) for rows in walks]
    ends = torch.randint(9, (2, 20))
    yield case("shared_sums", ops.shared_sums, *walks, *ends, torch.rand(99) + 0.5)

    def product(a, b, keep, without):
        found = ops.multiply_sets(a, b, keep, without)
        return torch.stack([found.rows().int(), found.ids, found.weights.view(torch.int32)])

    wide = ragged([0, 1, 90, *[7] * 96], 400)  # Its ids repeat.
    wide = Sets(wide.ptr, wide.ids, place(wide.weights / 99))
    yield case("multiply_sets", product, walks[0], wide, width, walks[1])
    yield case("multiply_sets of ones", product, walks[0], Sets(wide.ptr, wide.ids * 512), 9, None)

    def best(scores, k):
        held = ops.keep_best(torch.full((len(scores), k), ops.ranks.WORST), scores[:, :3], 0)
        return ops.keep_best(held, scores, 3).sort().values

    yield case("keep_best", best, torch.randn(5, 150).round(decimals=1), width)
    yield case("keep_best in pieces", best, torch.randn(2, 1100).round(), 2)

    words = noise(torch.int64, n, width)
    for offset in (*SEEDS, 1, 2**31):
        yield case(f"hash64 {offset}", ops.hash64, words, offset, words if offset < 0 else None)
    bags = ops.Bags(place(words), rows, 13), ops.Bags(place(words[:, :1].clone()), rows, 1000)
    yield case("count_words", ops.count_words, *bags)

    text, tables = noise(torch.uint8, 700), noise(torch.uint8, 2, 2, 256, 256)
    hashes = ops.Trigrams(*map(place, tables), place(torch.tensor([[0, 1, 2, 4], [4, 3, 0, 4]])))
    cuts = offsets(torch.tensor([0, 3, 61, 0, 5, *[19] * 33, 4]))
    yield case("count_trigrams", ops.count_trigrams, text, cuts, hashes)
    yield case("chain_trigrams", ops.chain_trigrams, text, cuts, hashes)
    listed, runs = torch.randperm(400).int(), torch.randint(200, (2, 3, 5))
    yield case("most_listed", ops.most_listed, listed, *runs, 400, 7)

    yield case("pack_bits", ops.pack_bits, torch.randn(n, 8 * width).round())
    left, right = torch.randint(n, (2, 101))
    sketches = {"ids": ids % 4 - 1, "bits": noise(torch.uint8, n, width), "cosine": floats[0]}
    for kind, z in sketches.items():
        yield case(f"{kind} pairs", ops.match_pairs, z, z.flip(0), left, right)
        if kind != "cosine":
            yield case(f"{kind} all", ops.match_all, z, z.repeat(2, 1))
            yield case(
                f"{kind} tiles", ops.match_tiles, z[:15].view(3, 5, -1), z[1:].view(3, 12, -1)
            )
            band = min(width, 3)
            used = keys.columns(0, width // band * band)
            yield case(f"{kind} band_keys", ops.band_keys, z, used, band)

    for balls, size in ((2, 16), (4, 256), (9, 32)):
        table = estimator_table(size, CPU)
        registers = (torch.randint(25, (balls, n, size)) * (torch.rand(n, size) < 0.7)).char()
        minima = torch.randint(9, (balls, n, width)).int().cummin(0).values
        counts = torch.rand(n, balls).cumsum(1) * 99
        yield case(f"cardinality {size}", ops.cardinality, registers[0], table)
        arguments = minima, registers, counts, table, left[:21], right[:21]
        yield case(f"link_counts {balls}", ops.link_counts, *arguments)
