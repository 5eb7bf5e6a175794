"""Learned codes and FlyHash against SimHash, on Reuters-21578.

python -m experiments.quality.learned_hashes

Articles are TF-IDF vectors. The first 60% are fitted on and searched; the next 20% are the queries
with `--valid`, and otherwise the last 20%.
"""

import math
import sys
from typing import Any

import numpy as np
import torch
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.preprocessing import MultiLabelBinarizer
from torch import Tensor

import hashgnn
from experiments.common import print_table
from experiments.quality.structured_text import articles
from hashgnn import lsh

K, LENGTHS = 20, (16, 32, 64, 128)
LONG = 128, 512, 2048, 8192


def main() -> None:
    tagged = [article for article in articles() if article[1]]
    order = np.random.default_rng(0).permutation(len(tagged))
    base, valid, test = np.split(order, [len(order) * 3 // 5, len(order) * 4 // 5])
    asked = valid if "--valid" in sys.argv else test
    bodies, topics = np.array([body for body, _ in tagged]), [found for _, found in tagged]
    words = TfidfVectorizer(max_features=2000, stop_words="english", sublinear_tf=True)
    x, queries = words.fit_transform(bodies[base]), words.transform(bodies[asked])
    flags = MultiLabelBinarizer().fit_transform(topics)
    related = torch.from_numpy(flags[asked] @ flags[base].T > 0)
    dense = (torch.from_numpy(m.toarray()).float() for m in (queries, x))
    cosines = hashgnn.pairwise_similarity(*dense)
    nearest = cosines >= cosines.topk(K).values[:, -1:]

    def shares(scores: Tensor) -> str:
        found = scores.argsort(descending=True, stable=True)[:, :K]  # The articles are shuffled.
        return " / ".join(f"{t.gather(1, found).float().mean():.3f}" for t in (related, nearest))

    def measured(family: Any) -> str:
        return shares(hashgnn.pairwise_similarity(family(queries), family(x)))

    rows = [
        ["SimHash", *(measured(lsh.SimHash(bits)) for bits in LENGTHS)],
        ["SemanticHash", *(measured(lsh.SemanticHash(bits).fit(x)) for bits in LENGTHS)],
    ]
    for size in (4, 8):
        families = (lsh.KMeansHash(bits // size, 2**size, metric="cosine") for bits in LENGTHS)
        rows.append([f"KMeansHash, {2**size} centres", *(measured(f.fit(x)) for f in families)])
    print(f"{len(base)} articles, {len(asked)} queries; exact cosine: {shares(cosines)}")
    print_table([f"Top {K}: on a shared topic / among the exact {K}", *map(str, LENGTHS)], rows)

    # A FlyHash code has few ones, so it could be stored in fewer bits, as their places.
    sparse = [lsh.FlyHash(bits) for bits in LONG]
    needed = [math.ceil(math.log2(math.comb(bits, round(bits / 20))) / 8) * 8 for bits in LONG]
    rows = [
        ["FlyHash", *map(measured, sparse)],
        ["SimHash", *(measured(lsh.SimHash(bits)) for bits in LONG)],
        ["SimHash, at FlyHash's entropy", *(f"{measured(lsh.SimHash(n))} ({n})" for n in needed)],
    ]
    print_table(["Bits", *map(str, LONG)], rows)


if __name__ == "__main__":
    main()
