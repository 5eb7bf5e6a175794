"""One call of everything public that `workload` leaves out. Each runs where its edges are."""

import contextlib
import io
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import networkx as nx
import torch
import torch.distributed as dist
from torch import Tensor
from torch_geometric.data import Data
from workload import Call

import hashgnn
from hashgnn import pyg, structured, tasks
from hashgnn.cli import app
from hashgnn.search.knn.cells import Cells
from hashgnn.search.knn.plans import Plan
from hashgnn.search.knn.trials import Trials

CALLS: dict[str, Call] = {}
SCALED = {
    "hashgnn": hashgnn.HashGNN(16, 2),
    "nethash": hashgnn.NetHash(16),
    "nodesig": hashgnn.NodeSig(64, 2),
    "nodesketch": hashgnn.NodeSketch(16, 2),
    "lonesampler1": hashgnn.LoNeSampler(8, p=1),
    "fastrp": hashgnn.FastRP(16),
    "spectralsketch": hashgnn.SpectralSketch(16, 1),
}


def call(function: Call) -> Call:
    CALLS[function.__name__.replace("_", " ")] = function
    return function


@contextlib.contextmanager
def _file(name: str = "file") -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder, name)


def _nodes(x: Tensor) -> Tensor:
    return torch.arange(len(x), device=x.device)


def _ids(x: Tensor, edges: Tensor) -> Tensor:
    return hashgnn.HashGNN(32, 1)(x, edges)


def _joined(*parts: Tensor) -> Tensor:
    return torch.cat([part.flatten().float() for part in parts])


@call
def nodesketch_with_weights_and_n_id(x: Tensor, edges: Tensor) -> Tensor:
    return hashgnn.NodeSketch(16)(None, edges, edges[0] % 5 + 0.5, n_id=_nodes(x).flip(0) * 999)


@call
def nethash_in_a_batch(x: Tensor, edges: Tensor) -> Tensor:
    return hashgnn.NetHash()(x, edges[:, edges[0] % 2 == edges[1] % 2], batch=_nodes(x) % 2)


@call
def node_and_edge_types(x: Tensor, edges: Tensor) -> Tensor:
    typed = {"a": x}, {("a", "r", "b"): edges}
    models = SCALED["hashgnn"], SCALED["fastrp"], SCALED["spectralsketch"]
    rows = (model(*typed, num_nodes={"b": len(x)})["b"] for model in models)
    return _joined(*rows, models[0](x, edges, edge_type=edges[0] % 3))


@call
def continuous_features(x: Tensor, edges: Tensor) -> Tensor:
    values, one_way = hashgnn.lsh.FeatureHash(8)(x) + 0.5, edges[:, edges[0] < edges[1]]
    rows = (
        SCALED[name](values, one_way, one_way[0] + 1.0) for name in ("fastrp", "spectralsketch")
    )
    return _joined(*rows, hashgnn.binarize(values, 16))


@call
def hopsketch_fitted_and_aligned(x: Tensor, edges: Tensor) -> Tensor:
    values, one_way = hashgnn.lsh.FeatureHash(4)(x), edges[:, edges[0] < edges[1]]
    values = values.masked_fill(values > 1, torch.nan)
    model = hashgnn.HopSketch(16, 2).fit(values, one_way, one_way[0] + 1.0)
    with _file() as path:
        hashgnn.save(path, z := model(values, one_way, one_way[0] + 1.0), model=model)
        loaded: Any = hashgnn.load(path).model
        live = hashgnn.IncrementalSketch(loaded, values, one_way)
    live.add_edges(edges[:, :3])
    typed = hashgnn.HopSketch(16, 1).fit(
        {"a": x}, {("a", "r", "b"): edges}, num_nodes={"b": len(x)}
    )
    rows = typed({"a": x}, {("a", "r", "b"): one_way}, num_nodes={"b": len(x)})["b"]
    blocks = hashgnn.sketch_in_blocks(hashgnn.HopSketch(16, 2), x, one_way, max_memory="1M")
    return _joined(z, rows, blocks.to(z.device), hashgnn.align(live.sketch, z))


@call
def whole_graph_variants(x: Tensor, edges: Tensor) -> Tensor:
    models = hashgnn.KATH(16, select="minhash"), hashgnn.NSH(16, nested=True)
    return _joined(*(model(x, edges) for model in models))


@call
def similarity_and_explain(x: Tensor, edges: Tensor) -> Tensor:
    z = _ids(x, edges)
    parts = edges.new_tensor([name for name, _ in hashgnn.explain(z, 0, 0)])
    return _joined(hashgnn.similarity(z, z[0]), hashgnn.pairwise_similarity(z), parts)


@call
def index_and_files(x: Tensor, edges: Tensor) -> Tensor:
    with _file() as path:
        hashgnn.save(path, _ids(x, edges), ids=_nodes(x).tolist())
        z = hashgnn.load(path).sketch.to(edges.device)
        hashgnn.LSHIndex().add(z).save(path)
        index = hashgnn.LSHIndex.load(path, edges.device)
    return _joined(index.candidates(z[:5]), *index.near_duplicates())


@call
def neighbours(x: Tensor, edges: Tensor) -> Tensor:
    """Exactly, then through cells and an index of floats, where rounding may move a row."""
    z, vectors = _ids(x, edges), hashgnn.FastRP(16)(x, edges)
    exact, rows = hashgnn.knn_graph(z, 3), _nodes(x)
    probed = (next(Cells(s, 3, 0).ladders(rows))[-1].search(rows) >= 0 for s in (z, vectors))
    nearest = hashgnn.LSHIndex(0.9).add(vectors).query(vectors, 1)[0]
    return _joined(
        *exact, *probed, nearest, Trials(z, 3, 0.9, 0).measure(_everyone(rows))[0] + rows
    )


@call
def inner_products(x: Tensor, edges: Tensor) -> Tensor:
    items = hashgnn.lsh.FeatureHash(16)(x)
    index = hashgnn.LSHIndex(bands=32, rows=1, metric="dot").add(items)
    return _joined(index.query(items[:9], 3)[0], *hashgnn.topk(items, items[:9], 3, metric="dot"))


@call
def flyhash(x: Tensor, edges: Tensor) -> Tensor:
    """Rounding may swap the last winners, so each code is compared with the CPU's."""
    family = hashgnn.lsh.FlyHash(256, density=0.5)
    return hashgnn.similarity(family(x), family(x.to("cpu")).to(edges.device)) > 0.95


@call
def streamhash(x: Tensor, edges: Tensor) -> Tensor:
    stream = hashgnn.StreamHash(64)
    stream.update(edges, edges[1] % 3, graph=edges[0] % 4, node_type=_nodes(x) % 2)
    with _file() as path:
        stream.save(path)
        stream = hashgnn.StreamHash.load(path, edges.device)
    stream.update(edges[:, :9], graph=5)
    return stream.sketch


def _everyone(rows: Tensor) -> Plan:
    return Plan("all", 0, lambda asked: rows.expand(len(asked), -1))


@call
def learned_families(x: Tensor, edges: Tensor) -> Tensor:
    """Codes are those of a fit on the CPU, as training magnifies rounding."""
    codes = []
    for family in (hashgnn.lsh.KMeansHash(2, 4), hashgnn.lsh.SemanticHash(8, 8, steps=3)):
        codes.append(family.fit(x)(x) >= 0)
        codes.append(family.fit(x.to("cpu")).to(edges.device)(x))
    return _joined(*codes)


@call
def digest_distances(x: Tensor, edges: Tensor) -> Tensor:
    texts, found = [str(row) for row in edges[:, :60].tolist()], []
    for model in (structured.Nilsimsa(), structured.TLSH()):
        z = model.from_text(model.to_text(model(texts, edges.device)), edges.device)
        found.append(model.distance(z[:, None], z))
    return _joined(*found)


@call
def link_predictor(x: Tensor, edges: Tensor) -> Tensor:
    """Scores are those of one stored predictor, as training magnifies rounding."""
    split = tasks.split_links(edges, num_nodes=len(x))
    fitted = hashgnn.LinkPredictor(64, 2).fit(x, split.train)
    quality = tasks.link_metrics(*map(fitted.score, split.test))["auc"]
    with _file() as path:
        hashgnn.LinkPredictor(64, 2).fit(None, edges.to("cpu")).save(path)
        stored = hashgnn.LinkPredictor.load(path, edges.device)
    found = stored.score(split.test.negative, split.train), stored.recommend([0, 1])[0]
    return _joined(*found, fitted.recommend([0])[1] >= 0, edges.new_tensor([quality > 0.5]))


@call
def node_predictor(x: Tensor, edges: Tensor) -> Tensor:
    """Probabilities are those of one stored predictor, as training magnifies rounding."""
    values, y = hashgnn.lsh.FeatureHash(4)(x).repeat(2, 1), _nodes(x).repeat(2) % 3
    graph: Any = {"edge_type": edges[0] % 2, "edge_weight": edges[1] + 1.0}
    fitted = hashgnn.NodePredictor(16).fit(values, edges, y, **graph)
    with _file() as path:
        on_host = {name: part.to("cpu") for name, part in graph.items()}
        hashgnn.NodePredictor(16).fit(
            values.to("cpu"), edges.to("cpu"), y.to("cpu") % 2, [*range(40)], **on_host
        ).save(path)
        stored = hashgnn.NodePredictor.load(path, edges.device)
    newer = stored.with_graph(values, edges, **graph).predict_proba()
    majority = edges.new_tensor([100 * fitted.cv_scores()["majority"]["accuracy"]])
    return _joined(newer, stored.explain(50).effects, fitted.predict() >= 0, majority)


@call
def ratings_over_time(x: Tensor, edges: Tensor) -> Tensor:
    """Each part of a fit, and the longest way to recommend."""
    times, counts = torch.arange(edges.size(1)), (len(x), 2100)
    split = tasks.split_links(edges, edges[0] + 1.0, num_nodes=counts, edge_time=times)
    fitted = hashgnn.LinkPredictor(16, 2).fit((x, None), split.train)
    scores = fitted.score(split.test.positive, split.events, time=split.test_time)
    index = fitted.recommend([0, 1], 3, block=edges, repeats=True)[1]
    folded = fitted.recommend_from([3, 4], 3, node=0, edge_weight=[1.0, 2.0])[1]
    return _joined(scores.isfinite(), index >= 0, folded >= 0)


def _updates(model: Any, x: Tensor, edges: Tensor) -> Tensor:
    live, rows = hashgnn.IncrementalSketch(model, x, edges), x.to_dense()
    live.add_edges(edges[:, :5].flip(1) // 2)
    live.remove_edges(edges[:, :5])
    live.add_nodes(rows[:1])
    live.set_features(_nodes(x)[:1], rows[3:4])
    with _file() as path:
        live.save(path)
        return torch.cat([live.sketch, hashgnn.IncrementalSketch.load(path, edges.device).sketch])


def _blocks(model: Any, x: Tensor, edges: Tensor) -> Tensor:
    options: Any = {"max_memory": "1M", "device": edges.device}
    from_host = hashgnn.sketch_in_blocks(model, x.to("cpu"), edges.to("cpu"), **options)
    from_device = hashgnn.sketch_in_blocks(model, x, edges, max_memory="1G")
    return torch.cat([from_host, from_device]).to(edges.device)


def _one_rank(model: Any, x: Tensor, edges: Tensor) -> Tensor:
    backend = "nccl" if edges.is_cuda else "gloo"
    dist.init_process_group(backend, store=dist.HashStore(), rank=0, world_size=1)
    try:
        inputs = model, x.to("cpu"), edges.to("cpu")
        z = hashgnn.sketch_distributed(*inputs, device=edges.device, sharded=True).gather()
    finally:
        dist.destroy_process_group()
    assert z is not None
    return z


for _name, _model in SCALED.items():
    CALLS[f"{_name} in blocks"] = partial(_blocks, _model)
    CALLS[f"{_name} distributed"] = partial(_one_rank, _model)
    if _name != "spectralsketch":
        CALLS[f"{_name} updated"] = partial(_updates, _model)


@call
def nodesketch_on_a_stream(x: Tensor, edges: Tensor) -> Tensor:
    stream = hashgnn.SGSketch(16, device=edges.device)
    stream.update(edges[:, :300])
    with _file() as path:
        stream.save(path)
        return hashgnn.SGSketch.load(path, edges.device).sketch


def _trained(make: Callable[[int], Any], on_pairs: bool, x: Tensor, edges: Tensor) -> Tensor:
    with torch.random.fork_rng([]):
        torch.default_generator.manual_seed(0)
        model = make(x.size(1)).eval().to(edges.device)
    out = model(x, edges, edges[:, :50]) if on_pairs else model(x, edges)
    out.sum().backward()
    return out.detach()


CALLS["elph"] = partial(_trained, lambda width: hashgnn.ELPH(width, 16), True)
CALLS["buddy"] = partial(_trained, lambda width: hashgnn.BUDDY(width, 16), True)
for _name in ("hashgnn", "nodesig"):
    _head = partial(lambda model, _: hashgnn.LearnableUpdate(model, 8), SCALED[_name])
    CALLS[f"learnable {_name}"] = partial(_trained, _head, False)


@call
def transforms(x: Tensor, edges: Tensor) -> Tensor:
    data = Data(x, edges, edge_label_index=edges[:, :9])
    data = pyg.AddLinkFeatures()(pyg.AddSketch(SCALED["hashgnn"])(data))
    return _joined(data.sketch, data.link_features)


@call
def vectorizer(x: Tensor, edges: Tensor) -> Tensor:
    graphs = [Data(num_nodes=3), Data(x, edges), nx.path_graph(4)]
    return torch.from_numpy(hashgnn.GraphVectorizer("kath").transform(graphs)).to(edges.device)


@call
def trees_and_sequences(x: Tensor, edges: Tensor) -> Tensor:
    trees = [structured.split_text("Oil rose. Gold fell.", 2)]
    models = structured.RecursiveMinHash(), structured.TwoMinHash()
    reads = structured.GallagerLSH(dim=64)(["ACGT" * 20], edges.device)
    return _joined(*(model(trees, edges.device) for model in models), reads)


@call
def histograms(x: Tensor, edges: Tensor) -> Tensor:
    model = structured.HistoSketch(len(x), 16, 0.1, 3, table_width=8).to(edges.device)
    model.update(edges[0], edges[1], edges[0] % 3)
    model.update(edges[0, :2], ["cafe", "gym"])
    return model.sketch


@call
def series(x: Tensor, edges: Tensor) -> Tensor:
    values = hashgnn.lsh.FeatureHash(16)(x)
    return structured.StratifiedLSH().fit(values).query(values[:3], k=1)[1]


@call
def trajectories(x: Tensor, edges: Tensor) -> Tensor:
    model = structured.MRTS((0, 0, len(x), len(x)), (50, 20), 32)
    tracks = list(edges[:, :40].t().float().chunk(2))
    distance, z = model.edit_distance(*model.ordered(tracks)), model(tracks)
    return _joined(*model.search(z, z), edges.new_tensor([distance]))


def _command(words: str, x: Tensor, edges: Tensor) -> Tensor:
    """The sketch that the command wrote, or the number of lines that it printed."""
    with _file("edges.txt") as path, contextlib.redirect_stdout(io.StringIO()) as printed:
        path.write_text("".join(f"{u} {v}\n" for u, v in edges.t().tolist()))
        classes, output = path.with_name("labels.csv"), path.with_name("z.sketch")
        classes.write_text("node,label\n" + "".join(f"{i},{i % 2}\n" for i in range(len(x))))
        arguments = [word.format(e=path, c=classes, o=output) for word in words.split()]
        app([*arguments, "--device", str(edges.device)], standalone_mode=False)
        if output.exists():
            return hashgnn.load(output).sketch.to(edges.device)
    return edges.new_tensor([printed.getvalue().count("\n")])


COMMANDS = {
    "embed": "embed {e} -o {o} --method hashgnn",
    "embed in blocks": "embed {e} -o {o} --method fastrp --max-memory 9G",
    "classify": "classify {e} --labels {c}",
    "predict": "predict {e} --node 0 -k 1",
    "evaluate links": "evaluate links {e} --dim 64",
    "evaluate nodes": "evaluate nodes {e} --labels {c} --method fastrp,hashgnn",
}
CALLS |= {f"hashgnn {name}": partial(_command, words) for name, words in COMMANDS.items()}
