"""Trees and documents, on Reuters-21578: python -m experiments.quality.structured_text"""

import html
import re
from collections import Counter

import numpy as np
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sklearn.svm import SVC

import hashgnn
from experiments.common import data_folder, print_table
from hashgnn.structured import DLSH, RecursiveMinHash, TwoMinHash, split_text


def articles() -> list[tuple[str, list[str]]]:
    """The body and topics of each article that has a body."""
    text = "".join(path.read_text("latin-1") for path in sorted(data_folder().glob("text/*.sgm")))
    found = (
        re.search(r"(?s)<TOPICS>(.*?)</TOPICS>.*?<BODY>(.*?)</BODY>", part)
        for part in text.split("</REUTERS>")
    )
    return [(html.unescape(m[2]), re.findall(r"<D>(.*?)</D>", m[1])) for m in found if m]


def topics(corpus: list[tuple[str, list[str]]]) -> None:
    single = [(body, found[0]) for body, found in corpus if len(found) == 1]
    common = dict(Counter(topic for _, topic in single).most_common(8))
    bodies, labels = zip(*((body, topic) for body, topic in single if topic in common), strict=True)
    rows, folds = [], StratifiedKFold(5, shuffle=True, random_state=0)
    for name, model in {
        "flat MinHash": TwoMinHash(256, 1),
        "two min-hashes": TwoMinHash(256, 2),
        "RMH, 16 x 16": RecursiveMinHash(16, 2),
    }.items():
        kernel = hashgnn.pairwise_similarity(
            model([split_text(body, model.depth) for body in bodies])
        )
        rows.append(
            [
                name,
                cross_val_score(
                    SVC(C=10, kernel="precomputed"), kernel.numpy(), labels, cv=folds
                ).mean(),
            ]
        )
    print_table([f"{len(bodies):,} articles, 8 topics, 256 values", "accuracy"], rows)


def sources(bodies: list[str]) -> None:
    """Fresh mixtures of excerpts. Any article that holds an excerpt verbatim is its source."""
    words = [split_text(body, 1) for body in bodies]
    plain = [f" {' '.join(each)} " for each in words]
    model, tfidf, rng = DLSH().fit(bodies), TfidfVectorizer(), np.random.default_rng(1)
    vectors = tfidf.fit_transform(plain)
    usable = [i for i, w in enumerate(words) if len(w) >= 40]
    rows = []
    for count in (2, 3, 4, 6, 8, 10):
        hits, baseline, errors = [], [], []
        for _ in range(40):
            excerpts = []
            for i in rng.choice(usable, count, replace=False):
                size = rng.integers(20, len(words[i]) + 1)
                excerpts.append(
                    words[i][(start := rng.integers(len(words[i]) - size + 1)) : start + size]
                )
            document = " ".join(word for excerpt in excerpts for word in excerpt)
            found = dict(model.sources(document))
            nearest = np.argsort(-(vectors @ tfidf.transform([document]).T).toarray()[:, 0])[:count]
            for excerpt in excerpts:
                share, text = len(excerpt) / sum(map(len, excerpts)), f" {' '.join(excerpt)} "
                credited = sum(part for i, part in found.items() if text in plain[i])
                errors.append(100 * abs(credited - share))
                if share >= 0.05:
                    hits.append(credited > 0)
                    baseline.append(any(text in plain[i] for i in nearest))
        rows.append([count, np.mean(hits), np.mean(errors), np.mean(baseline)])
    print(f"{len(bodies):,} articles; tuned (length, hashes, bands): {model.settings}")
    print_table(
        [
            "articles mixed",
            "sources found",
            "share error, points",
            "found by TF-IDF, told the count",
        ],
        rows,
    )


if __name__ == "__main__":
    topics(reuters := articles())
    sources([body for body, _ in reuters])
