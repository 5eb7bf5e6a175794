"""Link features and link models on users and items, and in mini-batches."""

import copy

import networkx as nx
import pytest
import torch
import torch_geometric.transforms as T
from torch_geometric.data import Data, HeteroData
from torch_geometric.utils import k_hop_subgraph

import hashgnn
from hashgnn.pyg import AddLinkFeatures
from hashgnn.tasks import link_metrics

RATES, BACK = ("user", "rates", "item"), ("item", "rev_rates", "user")


@pytest.fixture
def parts():
    torch.manual_seed(0)
    data, users = HeteroData(), torch.randint(120, (700,))
    data["user"].num_nodes, data["item"].x = 120, torch.randn(60, 3)
    data[RATES].edge_index = torch.stack([users, torch.randint(10, (700,)) * 6 + users % 6]).unique(
        dim=1
    )
    split = T.RandomLinkSplit(
        0, 0.2, disjoint_train_ratio=0.3, edge_types=RATES, rev_edge_types=BACK
    )
    return split(T.ToUndirected()(data))[::2]


def auc(scores, data):
    labels = data[RATES].edge_label
    return link_metrics(scores[labels == 1], scores[labels == 0])["auc"]


def test_counts_and_similarity_between_users_and_items(parts):
    test = AddLinkFeatures()(parts[1])
    counts = test[RATES].link_features
    assert counts.size(1) == hashgnn.SubgraphSketch().out_channels
    assert auc(counts[:, 1] + counts[:, 2], test) > 0.8
    del test["item"].x
    test["item"].num_nodes = 60
    z = hashgnn.SpectralSketch(16)(test)
    scores = hashgnn.link_similarity(z, test.edge_label_index_dict)[RATES]
    assert torch.equal(
        scores, hashgnn.link_similarity((z["user"], z["item"]), test[RATES].edge_label_index)
    )
    assert auc(scores, test) > 0.8
    with pytest.raises(hashgnn.InputError, match="edge_label_index_dict"):
        hashgnn.link_similarity(z, test[RATES].edge_label_index)


@pytest.mark.parametrize("cls", [hashgnn.BUDDY, hashgnn.ELPH])
def test_a_link_model_learns_on_users_and_items(parts, cls, monkeypatch):
    (train, test), model, calls = parts, cls(3, 8), []
    model.sketch.register_forward_hook(lambda *_: calls.append(1))
    optimizer = torch.optim.Adam(model.parameters(), 0.03)
    for _ in range(40):
        optimizer.zero_grad()
        torch.nn.functional.binary_cross_entropy_with_logits(
            model(train), train[RATES].edge_label
        ).backward()
        optimizer.step()
    assert len(calls) == 1
    assert auc(model.eval()(test), test) > 0.8


def test_a_mini_batch_scores_as_the_whole_graph_does():
    edges = torch.tensor([*nx.watts_strogatz_graph(200, 4, 0.05, 0).to_directed().edges]).t()
    x, pairs, model = (
        torch.randn(200, 5),
        torch.tensor([[50, 90], [53, 93]]),
        hashgnn.BUDDY(5, 8).eval(),
    )
    nodes, local, places, _ = k_hop_subgraph(pairs.flatten(), 3, edges, relabel_nodes=True)
    batch = Data(x[nodes], local, edge_label_index=places.view(2, -1), n_id=nodes)
    assert len(nodes) < 100
    torch.testing.assert_close(model(batch), model(x, edges, pairs))


@pytest.mark.parametrize(
    "make",
    [
        lambda: hashgnn.BUDDY(3, 4),
        lambda: hashgnn.ELPH(3, 4),
        lambda: hashgnn.ELPH(0),
        lambda: hashgnn.LearnableUpdate(hashgnn.NodeSig(8), 4),
    ],
)
def test_reset_parameters_forgets_all_training(make):
    model = make()
    other = copy.deepcopy(model)
    for parameter in other.parameters():
        parameter.data += 9
    for module in (model, other):
        torch.manual_seed(0)
        module.reset_parameters()
    assert all(map(torch.equal, model.parameters(), other.parameters()))
