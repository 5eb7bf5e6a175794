"""Each node method as a slow, plain statement in sets and loops. Nothing here imports hashgnn."""

import functools
import hashlib
import math
from collections import Counter
from fractions import Fraction

import numpy as np

WORD = 2**32


def mix(x):
    x = (x ^ x >> 16) * 0x7FEB352D % WORD
    x = (x ^ x >> 15) * 0x846CA68B % WORD
    return x ^ x >> 16


def scramble(item):
    return mix((item + 0x9E3779B9) % WORD) ^ mix(0x9E3779B9 - 1)


@functools.cache
def key(seed, salt, k):
    base = hashlib.blake2b(ascii((seed, *salt)).encode(), digest_size=8).digest()
    z = (int.from_bytes(base, "little") + (k + 1) * 0x9E3779B97F4A7C15) % 2**64
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
    return z >> 32 | 1


def hash_function(seed, salt, k):
    return lambda item: WORD - 1 - key(seed, salt, k) * scramble(item) % WORD


def argmin(h, items):
    return min(items, key=h, default=-1)


def minhash(items, dim, seed, salt=()):
    return [argmin(hash_function(seed, salt, k), items) for k in range(dim)]


def word(seed, salt, k, item):
    return mix(key(seed, salt, k) * scramble(item) % WORD)


def following(w):
    return mix((w + 0x9E3779B9) % WORD)


def uniform(w):
    return ((w >> 1) + 0.5) / 2**31


def exponential(w):
    return -math.log(1 - uniform(w))


def cauchy(w):
    angle = (w % 2**30 + 0.5) / 2**30 * math.pi / 4
    return math.tan(math.pi / 2 - angle if w >> 30 & 1 else angle) * (-1 if w >> 31 else 1)


def gaussian(w):
    return math.sqrt(2 * exponential(following(w))) * math.sin(math.atan(cauchy(w)))


def sparse(w):
    return (WORD // 3 <= w < WORD // 2) - (WORD // 2 <= w < WORD - WORD // 3)


def race(weights, dim, seed, salt=()):
    return [
        argmin(lambda t, k=k: exponential(word(seed, salt, k, t)) / weights[t], weights)
        for k in range(dim)
    ]


def senders(edges, n):
    return [{u for u, v in edges if v == node} for node in range(n)]


def _winner(own, heard, f, g, weight):
    mine, theirs = argmin(f, own), argmin(g, heard)
    if not own or not heard:
        return max(mine, theirs)
    return theirs if g(theirs) < Fraction(str(weight)) * f(mine) else mine


def hashgnn(sets, edges, dim, num_layers, seed, neighbor_weight=1, types=None, pooled=False):
    for layer in range(num_layers):
        incoming = [[] for _ in sets]
        for (u, v), relation in zip(edges, types or [0] * len(edges), strict=True):
            salt = (layer, "sent", relation) if relation else (layer, "sent")
            incoming[v].append(minhash(sets[u], dim, seed, salt))
        rows = []
        for own, messages in zip(sets, incoming, strict=True):
            pool = {item for message in messages for item in message}
            rows.append([])
            for k in range(dim):
                f, g = (hash_function(seed, (layer, role), k) for role in ("own", "heard"))
                heard = (pool if pooled else {message[k] for message in messages}) - {-1}
                rows[-1].append(_winner(own, heard, f, g, neighbor_weight))
        sets = [set(row) - {-1} for row in rows]
    return rows


def mpsketch(sets, edges, dim, num_layers, seed):
    return hashgnn(sets, edges, dim, num_layers, seed, pooled=True)


def nethash(sets, edges, dim, num_layers, seed, decay=None):
    """Every root's tree is unrolled and walked in full; nothing is shared between them."""
    children = senders(edges, len(sets))
    if decay is None:
        shares = [count / len(sets) for count in Counter(map(len, children)).values()]
        decay = -sum(p * math.log(p) for p in shares)

    def unroll(node, level):
        return node, [unroll(u, level + 1) for u in children[node] if level < num_layers]

    def digest(tree, level):
        node, subtrees = tree
        items = set(sets[node]).union(*(digest(subtree, level + 1) for subtree in subtrees))
        width = max(1, round(dim * math.exp(-level * decay)))
        return minhash(items - {-1}, width, seed, ("nethash", level))

    return [digest(unroll(root, 0), 0) for root in range(len(sets))]


def looped_adjacency(edges, n, weights):
    b = np.zeros((n, n))
    for i, (u, v) in enumerate(edges):
        b[v, u] = 1 if weights is None else b[v, u] + weights[i]
    return b + np.diag(b.diagonal() == 0)


def nodesketch(sets, edges, dim, num_layers, seed, alpha=0.01, weights=None):
    b = looped_adjacency(edges, len(sets), weights)
    rows = [[] for _ in sets]
    for _ in range(num_layers):
        pools = [Counter({t: w for t, w in enumerate(row) if w}) for row in b]
        for v, pool in enumerate(pools):
            for u in np.flatnonzero(b[v]):
                for t in rows[u]:
                    pool[t] += alpha / dim
        rows = [race(+pool, dim, seed) for pool in pools]
    return rows


def nodesig(
    sets,
    edges,
    dim,
    num_layers,
    seed,
    alpha=1,
    distribution="cauchy",
    use_features=False,
    weights=None,
):
    b = looped_adjacency(edges, len(sets), weights)
    draw = {"cauchy": cauchy, "gaussian": gaussian}[distribution]
    w = np.zeros((len(sets), dim))
    for v, items in enumerate(sets):
        for t in items if use_features else [v]:
            w[v] += [draw(word(seed, ("nodesig",), k, t)) for k in range(dim)]
    r = np.zeros_like(w)
    for _ in range(num_layers):
        r = alpha * (b / b.sum(1, keepdims=True)) @ (r + w)
    return np.packbits(r > 0, axis=1).tolist()


def lonesampler(sets, edges, dim, num_layers, seed, p=0, summary_size=3):
    around = [heard | {v} for v, heard in enumerate(senders(edges, len(sets)))]
    if p == 0:
        for _ in range(num_layers):
            sets = [set().union(*(sets[u] for u in nodes)) for nodes in around]
        return [minhash(items, dim, seed, ("lone",)) for items in sets]

    def summarise(*summaries):
        totals = {t: sum(s.get(t, 0) for s in summaries) for summary in summaries for t in summary}
        order = sorted(totals, key=lambda t: (-totals[t], t))
        cut = totals[order[summary_size]] if len(order) > summary_size else 0
        return {t: totals[t] - cut for t in order[:summary_size]}

    columns = []
    for k in range(dim):
        held = [
            summarise({t: uniform(word(seed, ("lone",), k, t)) ** (-1 / p) for t in s})
            for s in sets
        ]
        for _ in range(num_layers):
            held = [summarise(*(held[u] for u in nodes)) for nodes in around]
        columns.append([next(iter(summary), -1) for summary in held])
    return [list(row) for row in zip(*columns, strict=True)]
