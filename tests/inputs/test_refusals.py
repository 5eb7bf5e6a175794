"""Bad input is refused with the value and the remedy, before any kernel runs."""

import networkx as nx
import pytest
import torch

import hashgnn
from hashgnn import Graph, HashGNN, NetHash, NodeSig, NodeSketch, lsh, ops

X = torch.eye(4)
EDGES = torch.tensor([[0, 1, 2], [1, 2, 3]])
IDS, BITS = torch.zeros(4, 8, dtype=torch.int32), torch.zeros(4, 8, dtype=torch.uint8)
NAN = float("nan")
t = torch.tensor


def bad_csr(ptr, columns):
    return torch.sparse_csr_tensor(
        t(ptr), t(columns), torch.ones(2), (4, 4), check_invariants=False
    )


CASES = [
    (lambda: HashGNN()(X, t([[0], [4]])), "holds 4.*from 0 to 3.*number the nodes"),
    (lambda: HashGNN()(X, t([[-1], [2]])), "holds -1"),
    (lambda: HashGNN()(None, t([[0], [10**12]])), "holds 1000000000000.*number the nodes"),
    (lambda: HashGNN()(X, EDGES.t()), r"shape \[3, 2\].*edge_index.t\(\)"),
    (lambda: HashGNN()(X, EDGES.float()), "float32.*integer tensor"),
    (lambda: HashGNN()(X, EDGES.tolist()), "a list.*integer tensor"),
    (lambda: HashGNN()(X, EDGES.to("meta")), "x is on cpu but edge_index is on meta.*to"),
    (lambda: HashGNN()(X, EDGES, num_nodes=5), "4 by x, 5 by num_nodes"),
    (lambda: HashGNN()(X[:3], Graph(EDGES)), "3 by x, 4 by Graph"),
    (lambda: HashGNN()(X, EDGES, torch.ones(3)), "HashGNN cannot use edge_weight.*NodeSig"),
    (lambda: HashGNN()(X, (2 * X).to_sparse()), "cannot use edge_weight"),
    (lambda: HashGNN()(X, X[:3].to_sparse()), r"must be \[4, 4\]"),
    (lambda: HashGNN()(X - 0.5, EDGES), r"-0.5.*hashgnn.binarize"),
    (lambda: HashGNN()(X + 0.5, EDGES), r"100% .*hashgnn.binarize"),
    (lambda: HashGNN()((X + 0.5).to_sparse(), EDGES), "binarize"),
    (lambda: HashGNN()(torch.ones(4, 4), EDGES), "x != 0"),
    (lambda: HashGNN()(X * NAN, EDGES), "x holds nan"),
    (lambda: HashGNN()(torch.ones(4), EDGES), "1-D integer tensor of labels"),
    (lambda: HashGNN()(t([0, -2, 1, 1]), EDGES), "x holds -2"),
    (lambda: HashGNN()(bad_csr([0, 1, 2, 2, 2], [0, 9]), EDGES), "holds 9.*malformed"),
    (lambda: HashGNN()(bad_csr([0, 9, 2, 2, 2], [0, 1]), EDGES), "row pointer"),
    (lambda: HashGNN()(X, EDGES, edge_type=t([0, 1])), r"one entry per edge, shape \[3\]"),
    (lambda: HashGNN()(X, EDGES, batch=t([0, 0, 1, 1])), r"\(1, 2\) joins graphs 0 and 1"),
    (lambda: HashGNN()(X, EDGES, n_id=t([7, 7, 1, 2])), "id 7 to two nodes"),
    (lambda: HashGNN()(X, EDGES, n_id=t([2**31, 7, 1, 2])), "n_id holds 2147483648"),
    (lambda: HashGNN(2**31 - 1)(None, EDGES, num_nodes=10**5), "needs .* GiB.*lower dim"),
    (lambda: hashgnn.MPSketch()(X, Graph(EDGES, edge_type=t([0, 1, 1]))), "cannot use edge_type"),
    (lambda: NetHash()(X, EDGES, n_id=torch.arange(4)), "degree_entropy"),
    (lambda: NodeSig()(X, EDGES, t([1, NAN, 1])), "edge_weight holds nan"),
    (lambda: NodeSketch()(X, EDGES, t([1, -2.0, 1])), "holds -2.*negative"),
    (lambda: NodeSketch()(X, EDGES, t([1, 1e38, 1])), "1e.38; rescale"),
    (lambda: NodeSketch()(X, EDGES, torch.ones(2)), r"shape \[3\]"),
    (lambda: NodeSketch()(X, Graph(EDGES), torch.ones(3)), r"Graph\(edge_index, edge_weight="),
    (lambda: HashGNN(0), "dim is 0"),
    (lambda: HashGNN(2.5), "dim is 2.5"),
    (lambda: HashGNN(8, 0), "num_layers is 0"),
    (lambda: HashGNN(8, 1, -1), "neighbor_weight is -1"),
    (lambda: HashGNN(seed=None), "seed is None"),
    (lambda: NetHash(decay=NAN), "decay is nan"),
    (lambda: NodeSig(100), "dim is 100.*use 104"),
    (lambda: NodeSig(distribution="normal"), "'normal'.*'gaussian'"),
    (lambda: NodeSig(8, 10, alpha=1e6), "alpha is 1000000"),
    (lambda: hashgnn.SketchStack([torch.nn.ReLU()]), "ReLU.*SketchLayers"),
    (lambda: hashgnn.SketchLayer()(X, EDGES), r"message\(\) must return"),
    (lambda: lsh.WeightedMinHash()(-X), "negative"),
    (lambda: lsh.MinHash(4).invert(IDS), r"\[N, 4\]"),
    (lambda: lsh.BitSampling()(2 * X), "holds 2.*x > 0"),
    (lambda: lsh.Banding(3, 3)(IDS), "need 9 positions.*has 8"),
    (lambda: lsh.PStable(p=3), "p is 3"),
    (lambda: hashgnn.similarity(IDS, BITS), "sampled ids.*packed bits.*same model"),
    (lambda: hashgnn.similarity(IDS, IDS[:, :4]), "width 8.*width 4"),
    (lambda: hashgnn.similarity(IDS, IDS[:2]), "4 rows.*pairwise_similarity"),
    (lambda: hashgnn.pairwise_similarity(IDS.long()), "int64.*as the model returned it"),
    (lambda: hashgnn.pairwise_similarity(IDS[:1].expand(10**7, 8)), "GiB.*topk"),
    (lambda: hashgnn.link_similarity(IDS, t([[0], [4]])), "holds 4"),
    (lambda: hashgnn.topk(IDS, k=0), "k is 0"),
    (lambda: hashgnn.topk(X * NAN), "holds nan"),
]


@pytest.mark.filterwarnings("ignore:Sparse")
@pytest.mark.parametrize(("call", "message"), CASES, ids=[message for _, message in CASES])
@pytest.mark.parametrize("backend", ["torch", "numba"])
def test_refusal(call, message, backend, monkeypatch):
    for name in (
        "min_hash",
        "pooled_sample",
        "weighted_sample",
        "draw",
        "match_pairs",
        "match_all",
    ):
        monkeypatch.setattr(ops, name, lambda *_: pytest.fail("a kernel ran"))
    with hashgnn.backend(backend), pytest.raises(hashgnn.InputError, match=message):
        call()


def test_settings_cannot_be_changed_behind_the_layers():
    with pytest.raises(AttributeError, match="build another with seed=3"):
        HashGNN().seed = 3


def test_a_newcomers_slips_get_a_remedy(tmp_path):
    data = hashgnn.read_graph(nx.path_graph("abcde"), {"a": ["red"], "b": ["red", "round"]})
    predictor = hashgnn.LinkPredictor(8, 2).fit(None, data.edge_index)
    predictor.save(tmp_path / "p")
    for call, words in [
        (lambda: hashgnn.HashGNN()(data, data.edge_index), "not its .x or .edge_index"),
        (lambda: hashgnn.HashGNN()(X, EDGES.tolist()), "is a list; pass an integer tensor"),
        (lambda: hashgnn.NSH()(X, EDGES, torch.zeros(len(X)).long()), "as batch="),
        (lambda: predictor.recommend(["a"]), "data.ids.index"),
        (lambda: hashgnn.BUDDY(data.num_features), "FeatureHash"),
        (lambda: hashgnn.save(tmp_path / "z.csv", EDGES.int()), "end its name in .sketch"),
        (lambda: hashgnn.load(tmp_path / "p"), "LinkPredictor.load"),
        (lambda: hashgnn.read_graph("e.csv", weight=3, unweighted=True), "drop one"),
    ]:
        with pytest.raises(hashgnn.HashGNNError, match=words):
            call()
