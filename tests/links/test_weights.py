"""Weights: those that were fitted, those of 0 and below, and those of a pair listed both ways."""

import dataclasses
import warnings

import pytest
import torch

import hashgnn
from hashgnn.links.graph.arguments import Given, as_problem
from hashgnn.links.model import Model
from hashgnn.tasks import split_links
from tests.links.test_kinds import grouped, noise

EDGES = grouped(500, 48, 40).unique(dim=1)
STARS = noise(5, EDGES.size(1), seed=3).float()  # A fifth are 0.
TIMES = noise(99, EDGES.size(1), seed=4)
KINDS = {
    "plain": {"num_nodes": 48},
    "two sets": {"num_nodes": (48, 40)},
    "timed": {"num_nodes": (48, 40), "edge_time": TIMES},
}


def predictor(**settings):
    return hashgnn.LinkPredictor(32, 2, **settings)


def listed(lists):
    return {(u, v) for u, row in enumerate(lists.tolist()) for v in row if v >= 0}


def pairs_of(edges):
    return {*map(tuple, edges.t().tolist())}


@pytest.mark.parametrize("kind", KINDS)
def test_the_fitted_edges_keep_their_weights(kind):
    options = KINDS[kind]
    model = predictor().fit(None, EDGES, edge_weight=STARS, **options)
    with warnings.catch_warnings(action="error"):
        assert torch.equal(model.score(EDGES, EDGES, options.get("edge_time")), model.score(EDGES))

    newer = torch.cat([EDGES, torch.tensor([[48], [1]])], 1)
    times = torch.cat([TIMES, TIMES[:1]]) if "edge_time" in options else None
    with pytest.warns(UserWarning, match="1 of these edges are new .* median, 3"):
        found = model.score(EDGES, newer, times)
    weights = torch.cat([STARS, torch.tensor([3])])
    assert torch.equal(found, model.score(EDGES, newer, times, edge_weight=weights))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("exact", [True, False])
def test_a_pair_of_weight_0_is_no_evidence_and_is_not_recommended(
    kind, exact, monkeypatch, tmp_path
):
    monkeypatch.setattr(Model, "exact_targets", 2000 if exact else 1)
    options, liked = KINDS[kind], STARS > 0
    predictor().fit(None, EDGES, edge_weight=STARS, **options).save(tmp_path / "p")
    model = hashgnn.LinkPredictor.load(tmp_path / "p")
    fewer = options | ({"edge_time": TIMES[liked]} if "edge_time" in options else {})
    unaware = predictor().fit(None, EDGES[:, liked], edge_weight=STARS[liked], **fewer)
    assert torch.equal(model.score(EDGES), unaware.score(EDGES))
    assert listed(unaware.recommend(None, 5)[1]) & pairs_of(EDGES)

    split = split_links(EDGES, STARS, **options, valid=0)
    zeros = pairs_of(EDGES[:, ~liked]) - pairs_of(EDGES[:, liked].flip(0))
    for fitted in (
        model,
        model.with_graph(num_nodes=(50, 41) if kind != "plain" else 50),
        model.with_graph(None, EDGES, edge_time=options.get("edge_time")),
        model.with_graph(None, split.train.to("cpu")),
    ):
        assert not listed(fitted.recommend(None, 5)[1]) & zeros
        assert not listed(fitted.recommend(None, 5, repeats=True)[1]) & zeros


@pytest.fixture
def ratings(tmp_path):
    rows = (
        f"u{u},i{v},{stars - 2:g}" for (u, v), stars in zip(EDGES.t().tolist(), STARS, strict=True)
    )
    (tmp_path / "r.csv").write_text("\n".join(["user,item,rating", *rows]))
    return tmp_path / "r.csv"


RATED = {(f"u{u}", f"i{v}") for u, v in pairs_of(EDGES)}


@pytest.mark.parametrize("bipartite", [True, None])
def test_a_files_dislikes_are_known_but_not_liked(ratings, bipartite, cli):
    data = hashgnn.read_graph(ratings, weight="rating", min_weight=0, bipartite=bipartite)
    users, items = (data["user"].ids, data["item"].ids) if bipartite else (data.ids, data.ids)
    assert data.num_edges == (STARS > 2).sum() * (1 if bipartite else 2)
    found = listed(predictor().fit(data).recommend(None, 40)[1])
    assert not {(users[u], items[v]) for u, v in found} & RATED

    flags = "--weight", "rating", "--min-weight", "0", *["--bipartite"] * bool(bipartite)
    status, _, said = cli("predict", ratings, *flags, "--all", "-o", ratings.with_name("o.csv"))
    rows = ratings.with_name("o.csv").read_text().replace('"', "").split()[1:]
    assert status == 0
    assert len(rows) >= 480
    assert not {tuple(row.split(",")[:2]) for row in rows} & RATED
    assert f"0 repeated or reversed merged; {(STARS <= 2).sum()} row(s) of weight 0" in " ".join(
        said.split()
    )


def test_negative_ratings_name_the_way_to_read_them(ratings):
    with pytest.raises(hashgnn.FileError, match="--min-weight 0"):
        hashgnn.read_graph(ratings, weight="rating")
    with pytest.warns(
        UserWarning, match="holds -[12], but is not read.*--weight 3.*--min-weight 0"
    ):
        hashgnn.read_graph(ratings)
    with (
        pytest.raises(hashgnn.InputError, match="needs weights"),
        pytest.warns(UserWarning, match="not read"),
    ):
        hashgnn.read_graph(ratings, min_weight=0)
    with pytest.raises(hashgnn.InputError, match=r"clamp\(min=0\)"):
        predictor().fit(None, EDGES, edge_weight=STARS - 2)
    assert hashgnn.read_graph(ratings, weight=3, min_weight=2).num_edges == 2 * (STARS == 4).sum()


def test_zero_pairs_are_not_misread_on_a_subgraph(ratings):
    data = hashgnn.read_graph(ratings, weight="rating", min_weight=0)
    with pytest.warns(UserWarning, match="zero_edges is for 88 nodes"):
        assert as_problem(Given(data.subgraph(torch.arange(5, 88))), False).zero_pairs is None


@pytest.mark.parametrize(
    ("rows", "weight"),
    [
        ([(0, 1, 1), (1, 0, 5), (1, 2, 2), (2, 3, 2), (3, 4, 2)], 6),
        ([(0, 1, 5), (1, 0, 5), (1, 2, 2), (2, 3, 2), (3, 4, 2)], 10),
        ([(0, 1, 5), (1, 0, 5), (1, 2, 2), (2, 1, 2), (3, 4, 2), (4, 3, 2)], 5),
    ],
)
def test_a_pair_listed_both_ways_has_one_weight_everywhere(rows, weight):
    table = torch.tensor(rows).t()
    edges, weights = table[:2], table[2].float()
    assert hashgnn.read_graph(rows, weight="weight").edge_weight[0] == weight
    assert split_links(edges, weights, valid=0, test=0).train.edge_weight[0] == weight
    for times in (None, torch.zeros(len(rows))):
        assert as_problem(Given(None, edges, None, weights, times), False).weights[0] == weight


def test_a_stored_predictor_reads_newer_edges_by_its_own_rule(tmp_path):
    both, weights = torch.tensor([[0, 1], [1, 0]]), torch.tensor([1.0, 5.0])
    model = predictor().fit(None, EDGES, edge_weight=STARS)
    for rules, expected in ((2, 6), (1, 5)):
        model._model = model._model.on(dataclasses.replace(model._model.problem, rules=rules))
        model.save(tmp_path / "p")
        newer = hashgnn.LinkPredictor.load(tmp_path / "p").with_graph(
            None, both, edge_weight=weights
        )
        assert newer._model.problem.weights.tolist() == [expected]


def test_the_command_does_not_drop_a_stored_predictors_weights(ratings, cli):
    stored = ratings.with_name("p.predictor")
    assert cli("predict", ratings, "--weight", 3, "--min-weight", 0, "--save", stored)[0] == 0
    assert "was fitted with --weight" in " ".join(
        cli("predict", ratings, "--predictor", stored)[2].split()
    )


def test_other_weights_for_a_datas_edges_keep_its_zero_pairs(ratings):
    data = hashgnn.read_graph(ratings, weight="rating", min_weight=0)
    lists = predictor().fit(data, edge_weight=data.edge_weight.sqrt()).recommend(None, 40)[1]
    assert not {(data.ids[u], data.ids[v]) for u, v in listed(lists)} & RATED
