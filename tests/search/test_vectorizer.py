"""`GraphVectorizer` in scikit-learn."""

import networkx as nx
import numpy as np
import pytest
import torch
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

import hashgnn
from tests.methods.test_whole_graph import as_data, labelled

GRAPHS = [make(n) for n in range(5, 20) for make in (nx.cycle_graph, nx.star_graph)]
CLASSES = [0, 1] * 15


def test_the_vectorizer_in_a_grid_search():
    pipeline = make_pipeline(hashgnn.GraphVectorizer(dim=32), LogisticRegression(C=100))
    grid = {
        "graphvectorizer__method": ["nsh", "kath", "schash"],
        "graphvectorizer__num_layers": [1, 2],
    }
    search = GridSearchCV(pipeline, grid, cv=3, error_score="raise").fit(GRAPHS, CLASSES)
    assert search.cv_results_["mean_test_score"].min() > 0.9
    assert search.predict([nx.cycle_graph(40), nx.star_graph(40)]).tolist() == [0, 1]


def test_networkx_and_pyg_graphs_give_the_same_features_in_any_batch():
    pairs = [labelled(n, 0.4, n) for n in (6, 0, 9, 4)]
    for graph, labels in pairs:
        nx.set_node_attributes(graph, dict(enumerate(labels)), "label")
    named = (nx.relabel_nodes(graph, lambda v: f"n{-v}") for graph, _ in pairs)
    features = hashgnn.GraphVectorizer(dim=64, batch_size=3).transform(named)
    data = [as_data(*pair) for pair in pairs]
    assert np.array_equal(features, hashgnn.GraphVectorizer(dim=64).transform(data))
    z = torch.cat([hashgnn.NSH(64)(d.x, d.edge_index) for d in data])
    np.testing.assert_allclose(features @ features.T, hashgnn.pairwise_similarity(z), atol=1e-6)
    del pairs[0][0].nodes[2]["label"]
    with pytest.raises(hashgnn.InputError, match="Node 2 has no 'label'"):
        hashgnn.GraphVectorizer().transform([pairs[0][0]])
