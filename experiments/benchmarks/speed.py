"""Every speed figure, beside peers and plain PyG scatter: python -m experiments.benchmarks.speed

Writes results/benchmark.json and draws docs/speed.png. It needs Linux and the "bench" extra.
"""

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
import torch
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sklearn.svm import SVC
from torch import Tensor

import hashgnn
from experiments.benchmarks import limits, peers, scatter
from experiments.common import data_folder, hardware, load_mat, measure, print_table
from experiments.quality import link_auc
from hashgnn.io.datasets.collections import Collection, read_collection
from hashgnn.ops.status import versions
from hashgnn.tasks.plots import new_figure, save_figure

Call = Callable[[], Any]


class Row(NamedTuple):
    work: str
    ours: Call
    limit: str = ""
    quality: Callable[[Any], str] = lambda result: ""
    others: dict[str, Call] | None = None


def link_quality(graph: str) -> Callable[[Any], str]:
    links = link_auc.held_out(graph, 0)

    def quality(z: Tensor) -> str:
        z = torch.from_numpy(np.packbits(z.numpy(), axis=1)) if z.dtype == torch.bool else z
        return f"AUC {link_auc.auc(z.int() if z.dtype == torch.int64 else z, links):.3f}"

    return quality


def accuracy(graphs: Collection, result: Any) -> str:
    assert graphs.labels is not None
    kernel = result if result.shape[0] == result.shape[1] else hashgnn.pairwise_similarity(result)
    folds, svm = StratifiedKFold(10, shuffle=True, random_state=0), SVC(C=10, kernel="precomputed")
    scores = cross_val_score(svm, np.asarray(kernel), graphs.labels[:, 0], cv=folds)
    return f"accuracy {scores.mean():.3f}"


def on_collection(model: Any, graphs: Collection) -> Call:
    """With one-hot labels and a plain `edge_index`, as a PyG batch has them."""
    assert graphs.x is not None
    x = torch.nn.functional.one_hot(graphs.x[:, 0]).float()
    return partial(model, x, graphs.graph.edge_index.flip(0), batch=graphs.graph.batch)


def rows() -> list[Row]:
    x, blog = load_mat("attributed/blog_0.8.mat", "trainGraph")
    faces, facebook = load_mat("attributed/facebook_0.8.mat", "trainGraph")
    _, catalog = load_mat("labelled/blogcatalog.mat", "network")
    assert x is not None
    assert faces is not None
    nci1, proteins = (
        read_collection(name, str(data_folder() / "tu")) for name in ("NCI1", "PROTEINS")
    )
    torch.manual_seed(0)
    pairs = torch.cat(
        [catalog[:, torch.randperm(catalog.size(1))[:100_000]], torch.randint(10312, (2, 100_000))],
        1,
    )
    on_blog, nsh, plain = link_quality("blog"), on_collection(hashgnn.NSH(), nci1), "PyG scatter"
    return [
        Row(
            "#GNN, blog, 200 x 4",
            partial(hashgnn.HashGNN(200, 4), x, blog),
            "5 Y",
            on_blog,
            {
                plain: partial(scatter.hashgnn_layers, x, blog, 4),
                "GCN forward": peers.gcn_forward(x, blog),
                "pycleora": peers.cleora(blog, 200, len(x)),
            },
        ),
        Row(
            "MPSketch, facebook, 200 x 2",
            partial(hashgnn.MPSketch(), faces, facebook),
            "2 Y",
            link_quality("facebook"),
            {plain: partial(scatter.hashgnn_layers, faces, facebook, 2, pooled=True)},
        ),
        Row(
            "NetHash, blog, 200, depth 2",
            partial(hashgnn.NetHash(), x, blog),
            "1.5 Y",
            on_blog,
            {plain: partial(scatter.nethash_layers, x, blog, 2)},
        ),
        Row(
            "NodeSig, blog, 8192 x 3",
            partial(hashgnn.NodeSig(), x, blog),
            "50 Y",
            on_blog,
            {plain: partial(scatter.nodesig_layers, blog, 3)},
        ),
        Row(
            "NodeSketch, blogcatalog, 128 x 5",
            partial(hashgnn.NodeSketch(128, 5, 0.001), None, catalog),
            "25 Y",
            others={
                "graphembed-rs": peers.graphembed(catalog, 5, 0.001),
                plain: partial(scatter.nodesketch_layers, catalog, 5, 0.001),
            },
        ),
        Row(
            "SpectralSketch, blogcatalog", partial(hashgnn.SpectralSketch(), None, catalog), "20 Y"
        ),
        Row("FastRP, blogcatalog", partial(hashgnn.FastRP(), None, catalog), "4 Y"),
        Row("ELPH sketches, blogcatalog", partial(hashgnn.SubgraphSketch(), None, catalog), "3 Y"),
        Row(
            "ELPH features, 200,000 pairs",
            partial(hashgnn.SubgraphSketch()(None, catalog).link_features, pairs),
            "8 Y",
        ),
        Row(
            "NSH and its kernel, NCI1",
            lambda: hashgnn.pairwise_similarity(nsh()),
            "peer / 5",
            partial(accuracy, nci1),
            {"GraKeL WL": (exact := peers.grakel(nci1, 4))},
        ),
        Row(
            "KATH, NCI1",
            on_collection(hashgnn.KATH(), nci1),
            "peer / 100",
            partial(accuracy, nci1),
            {"GraKeL WL": exact},
        ),
        Row(
            "SCHash, PROTEINS",
            on_collection(hashgnn.SCHash(), proteins),
            "35 Y",
            partial(accuracy, proteins),
        ),
        Row(
            "MinHash, blog features, 200",
            partial(hashgnn.lsh.MinHash(200), x),
            others={"datasketch": peers.datasketch_minhash(x)},
        ),
    ]


def yardstick() -> float:
    """SciPy's float32 CSR product of the blog graph with a dense 5196 x 200 matrix."""
    edges = load_mat("attributed/blog_0.8.mat", "trainGraph")[1].numpy()
    matrix = scipy.sparse.csr_array((np.ones(edges.shape[1], np.float32), tuple(edges)))
    dense = np.random.default_rng(0).random((5196, 200), np.float32)
    return measure(lambda: matrix @ dense, 31).median


def run_peer(call: Call, quality: Callable[[Any], str]) -> dict[str, Any]:
    """A call of over two seconds is timed once."""
    results: list[Any] = []
    timing = measure(lambda: results.append(call()), 1, warm=False)
    timing = measure(call, 3, warm=False) if timing.median < 2 else timing
    return {**timing._asdict(), "quality": quality(results[0])}


def draw(report: dict[str, Any]) -> None:
    shown = {work: row for work, row in report["rows"].items() if len(row) > 1}
    figure, ticks = new_figure(8.5, 5.2), []
    axes, place = figure.subplots(), 0.0
    for work, row in shown.items():
        ticks.append((place + (len(row) - 1) / 2, work))
        for name, found in row.items():
            ms = 1000 * found["median"]
            bars = axes.barh(place, ms, 0.9, color="#d1603d" if name == "hashgnn" else "#a9b4c2")
            axes.bar_label(bars, [f"{name}  {ms:,.0f} ms"], padding=3, fontsize=8)
            place += 1
        place += 0.7
    axes.set(
        xscale="log",
        xlim=(1, 1e6),
        ylim=(place - 0.7, -1),
        xlabel="milliseconds for the whole call (log scale)",
    )
    axes.set_yticks(*zip(*ticks, strict=True), fontsize=9)
    axes.set_title(f"CPU time: {report['hardware']}", fontsize=10)
    axes.spines[["top", "right"]].set_visible(False)
    save_figure(figure, Path("docs/speed.png"))


def main() -> None:
    work, ours, profiles, probes = rows(), {}, {}, []
    for row in work:  # A shared machine's speed drifts, so it is probed beside each row.
        probes.append([yardstick(), *limits.machine_limits()])
        ours[row.work], profiles[row.work] = measure(row.ours, 15), limits.profile(row.ours)
    y, hash_rate, bandwidth = np.median(probes, axis=0)
    peers_run: dict[Call, dict[str, Any]] = {}
    found, compared, limited = {}, [], []
    for row in work:
        timing, quality = ours[row.work], row.quality(row.ours())
        found[row.work] = {"hashgnn": {**timing._asdict(), "quality": quality}}
        times = f"{1000 * timing.median:.1f} ± {500 * timing.spread:.1f}"
        compared.append([row.work, "**hashgnn**", times, "", f"{timing.peak:.0f}", quality])
        limited.append([row.work, f"{timing.median / y:.1f} Y", row.limit])
        for name, call in (row.others or {}).items():
            peer = found[row.work][name] = peers_run[call] = peers_run.get(call) or run_peer(
                call, row.quality
            )
            ms, lead = f"{1000 * peer['median']:,.0f}", f"{peer['median'] / timing.median:.1f}x"
            compared.append(["", name, ms, lead, f"{peer['peak']:.0f}", peer["quality"]])

    shares = []
    for name, (seconds, done) in profiles.items():
        rates = (("min_hash", hash_rate), ("neighbor_reduce", bandwidth))
        cells = [
            f"{done[op] / seconds[op] / limit:.0%}" if done[op] > 1e7 else "" for op, limit in rates
        ]
        shares.append([name, *cells, f"{seconds['glue'] / seconds['total']:.0%}"])
    report = {
        "hardware": hardware(),
        "versions": versions("scipy", "graphembed-rs", "GraKeL", "datasketch", "pycleora"),
    }
    print(
        f"{report}\nY = {1000 * y:.1f} ms; "
        f"{hash_rate / 1e9:.0f} G hashes/s; {bandwidth / 1e9:.0f} GB/s\n"
    )
    print_table(["Work", "Library", "ms", "Our lead", "Peak MiB", "Quality"], compared)
    print_table(["work", "time", "limit"], limited)
    print_table(["work", "MinHash, of the hash limit", "gather, of the bandwidth", "glue"], shares)
    full = report | {
        "Y": y,
        "hashes/s": hash_rate,
        "bytes/s": bandwidth,
        "rows": found,
        "profiles": profiles,
    }
    Path("results").mkdir(exist_ok=True)
    Path("results/benchmark.json").write_text(json.dumps(full, indent=2))
    draw(full)


if __name__ == "__main__":
    main()
