"""Newer graphs, files, explanations and refusals."""

import pickle

import numpy as np
import pytest
import torch
from torch_geometric.data import Data, HeteroData
from torch_geometric.utils import subgraph, to_undirected

import hashgnn
from hashgnn.storage import container
from tests.helpers import planted, python
from tests.nodes.graphs import accuracy, assortative, random_edges, rng, small

X, EDGES, Y = planted(3, 40, 0.2, 0.02)
KNOWN = torch.arange(120) < 30


@pytest.fixture(scope="module")
def fitted():
    return small(X, EDGES, Y, KNOWN)


@pytest.fixture(scope="module")
def listening():
    """A graph too sparse for the sketches, on which the head learns to trust the labels."""
    y = torch.arange(900) % 3
    edges = to_undirected(assortative(y, 1300, 0.8))
    return small(None, edges, y, torch.arange(900) < 700), y


def test_the_seed_alone_decides_and_inputs_stay(fitted):
    state, copies = torch.get_rng_state(), (X.clone(), EDGES.clone(), Y.clone())
    again = small(X, EDGES.numpy(), Y.tolist(), np.arange(30))
    assert torch.equal(again.predict_proba(), fitted.predict_proba())
    assert torch.equal(torch.get_rng_state(), state)
    assert all(map(torch.equal, copies, (X, EDGES, Y)))
    other = hashgnn.NodePredictor(32, seed=1).fit(X, EDGES, Y, KNOWN)
    assert not torch.equal(other.predict_proba(), fitted.predict_proba())


@pytest.mark.parametrize("mode", [torch.inference_mode, lambda: torch.autocast("cpu")])
def test_torchs_modes_change_nothing(listening, mode):
    predictor, y = listening
    with mode():
        again = small(None, predictor._model.problem.call.graph, y, torch.arange(900) < 700)
        assert torch.allclose(again.predict_proba(), predictor.predict_proba(), atol=1e-4)


def test_a_fit_ends_after_the_number_of_threads_was_set():
    python(
        "import torch, hashgnn; torch.set_num_threads(2); nodes = torch.arange(20); "
        "hashgnn.NodePredictor().fit(None, torch.stack([nodes, nodes.roll(1)]), nodes % 2)",
        timeout=300,
    )


def test_some_nodes(fitted):
    every = fitted.predict_proba()
    assert torch.allclose(fitted.predict_proba([5, 99, 5]), every[[5, 99, 5]])
    assert torch.equal(fitted.predict(~KNOWN), every[~KNOWN].argmax(1))
    assert fitted.predict_proba([]).shape == (0, 3)


@pytest.mark.parametrize("x", [X, None])
def test_new_nodes_need_no_training(x):
    old = small(x if x is None else x[:90], subgraph(torch.arange(90), EDGES)[0], Y[:90])
    assert accuracy(old.with_graph(x, EDGES), Y, torch.arange(90, 120)) > 0.9
    assert len(old.predict()) == 90


def test_newer_labels_are_heard(listening):
    predictor, y = listening
    fewer, test = predictor.with_graph(y=y, train_mask=range(100)), torch.arange(700, 900)
    assert accuracy(predictor, y, test) > accuracy(fewer, y, test) + 0.05


def test_nodes_and_classes_are_matched_by_name():
    def named(order, classes):
        place = order.argsort()
        y = torch.tensor([classes.index("abc"[c]) for c in Y.tolist()]).masked_fill(~KNOWN, -1)
        return Data(
            None,
            place[EDGES],
            y=y[order],
            num_nodes=120,
            class_names=classes,
            ids=[*map(str, order.tolist())],
        )

    fitted, order = small(named(torch.arange(120), [*"abc"])), torch.randperm(120, generator=rng())
    newer = fitted.with_graph(named(order, [*"cab"]))
    assert (newer.predict() == Y[order]).float().mean() > 0.9
    assert torch.equal(newer._model.labels.values, Y[order][KNOWN[order]])


def test_new_nodes_may_have_features_alone(fitted):
    assert accuracy(fitted.with_graph(X.repeat(2, 1)[:150]), Y.repeat(2), range(120, 150)) > 0.7


def test_a_small_graph_that_is_renumbered_warns(fitted):
    order = torch.randperm(120, generator=rng())
    with pytest.warns(UserWarning, match="hardly resembles"):
        fitted.with_graph(X[order], order.argsort()[EDGES])


def test_nullable_integers_are_classes(fitted):
    y = pytest.importorskip("pandas").Series(Y.numpy(), dtype="Int64").where(KNOWN.numpy())
    assert torch.equal(small(X, EDGES, y).predict(), fitted.predict())


def test_an_unrelated_graph_warns():
    y = torch.arange(600) % 2
    fitted = small(None, to_undirected(assortative(y, 2000, 0.9)), y, range(40))
    with pytest.warns(UserWarning, match="hardly resembles"):
        fitted.with_graph(None, to_undirected(random_edges(600, 2000, 9)))


@pytest.mark.parametrize(
    "x",
    [
        None,
        X,
        X.to_sparse(),
        Y * 7,
        X[:, :5].masked_fill(X[:, 5:10] > 0, torch.nan).to_sparse_csr(),
    ],
)
def test_files_and_pickles_keep_the_predictions(x, tmp_path):
    graph = {"edge_type": EDGES[0] % 2, "edge_weight": 1.0 + EDGES[1] % 3}
    fitted = small(x, EDGES, Y, KNOWN, **graph)
    newer = fitted.with_graph(x, EDGES[:, 9:], **{k: v[9:] for k, v in graph.items()})
    for predictor in (fitted, newer):
        predictor.save(tmp_path / "p")
        for copy in (
            hashgnn.NodePredictor.load(tmp_path / "p"),
            pickle.loads(pickle.dumps(predictor)),
        ):
            assert torch.allclose(copy.predict_proba(), predictor.predict_proba(), atol=1e-5)
            assert copy.cv_scores() == predictor.cv_scores()


def test_other_files_are_refused(fitted, tmp_path):
    fitted.save(path := tmp_path / "p")
    with pytest.raises(hashgnn.FileError, match=r"open it with NodePredictor\.load"):
        hashgnn.LinkPredictor.load(path)
    tensors, header = container.read(path, "node predictor")
    for changed, version, words in (
        ({}, 2, "upgrade"),
        ({"edges": tensors["edges"] + 99}, 1, "damaged"),
    ):
        container.write(path, "node predictor", tensors | changed, header | {"evidence": version})
        with pytest.raises(hashgnn.FileError, match=words):
            hashgnn.NodePredictor.load(path)


@pytest.mark.parametrize("node", [3, 800])
def test_a_neighbours_effect_is_that_of_forgetting_its_label(listening, node):
    predictor, y = listening
    why = predictor.explain(node, k=2)
    assert why.label == predictor.predict(node)
    assert why.estimate == pytest.approx(float(predictor.predict_proba(node).max()))
    assert (y[why.neighbors] == why.label).all()
    assert node not in why.neighbors
    assert why.effects[0] >= why.effects[1] > 0
    rest = [other for other in range(700) if other != why.neighbors[0]]
    without = predictor.with_graph(y=y, train_mask=rest).predict_proba(node)[0, why.label]
    fall = torch.tensor(why.estimate).logit() - without.logit()
    assert why.effects[0] == pytest.approx(float(fall), abs=2e-3)


def test_the_evidence_that_decides_is_named(listening, fitted):
    assert next(iter(listening[0].explain(800).evidence)).startswith("labels")
    x = torch.randn(120, 2, generator=rng())
    assert (
        next(iter(small(x, EDGES, 3 * x[:, 0]).explain(int(x[:, 0].argmax())).evidence))
        == "own features"
    )
    assert fitted.explain(50, label=int(Y[51])).estimate < 0.3


def two_types():
    data = HeteroData()
    data["a"].x, data["b"].x, data["a", "to", "b"].edge_index = X, X, EDGES
    return data


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda p: small(X, EDGES), "y is None"),
        (lambda p: small(X, EDGES, Y[:30]), "one row for each of the 120 nodes"),
        (lambda p: small(X, EDGES, ["a", "b"] * 60), r"pandas\.factorize"),
        (lambda p: small(X, EDGES, Y - 2), "y holds -2"),
        (lambda p: small(X, EDGES, Y * 10**6), "pass floats to regress on"),
        (lambda p: small(X, EDGES, Y.repeat(2, 1).t()), "matrix y holds 2"),
        (lambda p: small(X, EDGES, Y * 0), "Every training label is 0"),
        (lambda p: small(X, EDGES, Y, KNOWN & False), "0 node"),
        (lambda p: small(X, EDGES, Y, KNOWN.long()), "pass it as bool"),
        (lambda p: small(X, EDGES, Y, KNOWN.repeat(2, 1).t()), r"train_mask\[:, 0\]"),
        (lambda p: small(X, EDGES, Y / 0), "holds inf"),
        (lambda p: small(X, EDGES, X[:, :2] / X[:, :2]), "NaN in only some columns"),
        (lambda p: small(X, EDGES, Y, node_type="a"), "no node types"),
        (lambda p: small(two_types(), y=Y), "choose one with"),
        (lambda p: small(two_types(), y=Y, node_type="c"), "choose one of"),
        (lambda p: hashgnn.NodePredictor().predict(), "not fitted"),
        (lambda p: small(X, EDGES, Y + 0.5).predict_proba(), "call predict"),
        (lambda p: p.predict(KNOWN.long()), "pass it as bool"),
        (
            lambda p: p.with_graph(Data(None, EDGES, num_nodes=120)),
            "NodePredictor was fitted with x",
        ),
        (lambda p: p.predict(120), "holds 120"),
        (lambda p: p.explain([1, 2]), "one at a time"),
        (lambda p: p.explain(1, label=3), "label is 3"),
        (lambda p: p.with_graph(y=Y + 1), "class 3, which had no example"),
        (lambda p: p.with_graph(y=Y + 0.5), "fitted on classes"),
        (lambda p: p.with_graph(train_mask=KNOWN), "pass y too"),
        (lambda p: p.with_graph(edge_weight=EDGES[0]), "need edge_index"),
        (lambda p: p.with_graph(X[:, :9], EDGES), "9 columns"),
    ],
)
def test_refusals(fitted, call, words):
    with pytest.raises(hashgnn.InputError, match=words):
        call(fitted)


def test_float_flags_warn():
    with pytest.warns(UserWarning, match=r"pass y\.nan_to_num"):
        small(X, EDGES, (Y > 0).float())
