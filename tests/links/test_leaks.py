"""Nothing that a predictor learns from or scores with gives its answers away."""

import math
import warnings

import pytest
import torch
from torch_geometric.data import HeteroData

import hashgnn
from hashgnn.links.graph.arguments import Given, as_problem
from hashgnn.links.graph.problem import Problem
from hashgnn.tasks import split_links
from tests.links.test_kinds import KINDS, RANDOM, TIMES, auc, noise, predictor

TO, BACK = ("user", "to", "item"), ("item", "to", "user")
SPLIT = split_links(RANDOM, num_nodes=(400, 400), valid=0)
TRAIN = SPLIT.train.edge_index


def shop(relations):
    data = HeteroData()
    data["user"].num_nodes = data["item"].num_nodes = 400
    for key, edges in relations.items():
        data[key].edge_index = edges
    return data


def evidence(data, key=TO, directed=False):
    others = as_problem(Given(data, edge_type=key), directed).others
    return 0 if others is None else others.pairs.size(1)


def fit_on_noise(kind):
    """A predictor, and the split that it was fitted on."""
    if kind == "relations":
        data = shop({TO: TRAIN, ("user", "views", "item"): noise(400, 2, 900, seed=4)})
        return predictor().fit(data, edge_type=TO), SPLIT
    split = split_links(RANDOM, **{"num_nodes": 400} | KINDS.get(kind, {}), valid=0)
    x = torch.eye(20)[noise(20, 400, seed=3)] if kind == "features" else None
    return predictor(directed=split.directed).fit(x, split.train), split


@pytest.mark.parametrize("kind", ["plain", "features", "relations", *KINDS])
@pytest.mark.parametrize("hiding", [True, False])
@pytest.mark.slow
def test_training_links_are_hidden_and_this_check_sees_if_not(kind, hiding, monkeypatch):
    """On noise a head can learn nothing, so it gives unseen pairs odds of about one to five.

    One that saw its own links has learned that a pair with no edge is no link, and goes far lower.
    The AUC of held-out links would be at chance either way.
    """
    with monkeypatch.context() as patch:
        for name in () if hiding else ("keeping", "until"):
            patch.setattr(Problem, name, lambda problem, _: problem)
        model, split = fit_on_noise(kind)
    scores = model.score(split.test.positive, split.events, time=split.test_time)
    assert (abs(scores.mean() - math.log(1 / 5)) < 0.5) == hiding, scores.mean()


@pytest.mark.slow
def test_an_unsplit_reverse_under_pygs_naming_gives_nothing_away(tmp_path):
    expected = predictor().fit(shop({TO: TRAIN})).score(RANDOM)
    data = shop({TO: TRAIN, BACK: RANDOM.flip(0)})
    with pytest.warns(UserWarning, match=r"100% .* in \('item', 'to', 'user'\).* is left out"):
        predictor().fit(data, edge_type=TO).save(tmp_path / "p")
    model = hashgnn.LinkPredictor.load(tmp_path / "p")
    assert torch.equal(model.score(RANDOM), expected)
    assert abs(auc(model, SPLIT.test) - 0.5) < 0.04
    # It stays out when a newer graph has many links that it lacks.
    data[BACK].edge_index = RANDOM[:, :2000].flip(0)
    assert torch.equal(model.score(RANDOM, x=data), expected)


@pytest.mark.parametrize(
    "others",
    [
        {("user", "viewed", "item"): RANDOM},
        {BACK: RANDOM[:, 300:].flip(0)},
        {("user", f"gave {stars}", "item"): RANDOM[:, stars::5] for stars in range(5)},
    ],
    ids=["superset", "most", "together"],
)
def test_relations_that_hold_nearly_all_links_are_left_out(others):
    unrelated = {("user", "knows", "user"): RANDOM}
    with pytest.warns(UserWarning, match="is left out"):
        assert evidence(shop({TO: TRAIN} | others | unrelated)) == 6000


@pytest.mark.parametrize("directed", [False, True])
def test_within_one_type_either_direction_counts(directed):
    key, mixed = (
        ("user", "follows", "user"),
        torch.cat([RANDOM[:, ::2], RANDOM[:, 1::2].flip(0)], 1),
    )
    with pytest.warns(UserWarning, match="is left out"):
        assert evidence(shop({key: TRAIN, ("user", "knows", "user"): mixed}), key, directed) == 0


def test_a_relation_with_some_links_is_evidence_and_one_with_most_is_named():
    with warnings.catch_warnings(action="error"):
        assert evidence(shop({TO: TRAIN, BACK: RANDOM[:, :1000].flip(0)})) == 1000
        assert evidence(shop({TO: TRAIN, BACK: TRAIN.flip(0)})) == 0
    with pytest.warns(UserWarning, match="kept as evidence"):
        assert evidence(shop({TO: TRAIN, BACK: RANDOM[:, :4200].flip(0)})) == 4200


def test_a_relation_without_times_between_the_same_types_is_named():
    reviews = "item", "reviewed by", "user"
    data = shop({TO: RANDOM, ("user", "knows", "user"): RANDOM, reviews: RANDOM[:, :900].flip(0)})
    data[TO].edge_time = TIMES
    with pytest.warns(UserWarning, match=r"but \('item', 'reviewed by', 'user'\) between"):
        evidence(data)
    data[reviews].edge_time = TIMES[:900] + 5
    with warnings.catch_warnings(action="error"):
        assert evidence(data) == 6900
