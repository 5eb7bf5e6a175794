"""The order within each source's history: its evidence, its hidden links and its split."""

import itertools
import json

import pytest
import torch
from hypothesis import example, given
from torch.testing import assert_close
from torch_geometric.data import HeteroData

import hashgnn
from hashgnn.core.hashing import generator
from hashgnn.links.evidence.history import History
from hashgnn.links.evidence.sequence import Sequence, Transitions
from hashgnn.links.graph.arguments import Given, as_problem
from hashgnn.links.training.folds import by_source
from hashgnn.storage import container
from hashgnn.tasks import ranking_metrics, split_links
from tests.links.test_evidence import EVENTS


def courses(users=300, items=100, length=6):
    """Each user takes items in a row, from a random one on. Users take turns."""
    first = torch.randint(items, (users, 1), generator=torch.Generator().manual_seed(0))
    taken = (first + torch.arange(length)).flatten() % items
    edges = torch.stack([torch.arange(users).repeat_interleave(length), taken])
    return edges, {"num_nodes": (users, items), "edge_time": torch.arange(len(taken))}


def test_the_walk_against_its_definition():
    edges = torch.randint(8, (2, 120), generator=torch.Generator().manual_seed(0))
    problem = as_problem(Given(None, edges, (8, 8), None, torch.arange(120)), False)
    steps, latest = torch.zeros(8, 8), torch.zeros(8, 8)
    for user in range(8):
        own = edges[1, edges[0] == user].tolist()
        for i, j in itertools.combinations(range(len(own)), 2):
            steps[own[i], own[j]] += 0.75 ** (j - i - 1) * (j - i <= 10)
        for back, item in enumerate(own[::-1][:12]):
            latest[user, item] += 0.6**back
    steps = steps + 0.5 * steps.t()
    total = steps.sum(1) + 1
    expected = latest @ (steps.fill_diagonal_(0) * total[:, None] ** -0.5 * total**-0.25)
    u, v = torch.cartesian_prod(torch.arange(8), torch.arange(8)).t().contiguous()
    walk = Sequence(Transitions(problem, 8), History(problem).at(120, u), symmetric=False)
    assert_close(walk.between(u, v + 8, walk).count_features[0][1], expected.flatten())


@given(EVENTS)
@example([(0, 2, 0, 1), (0, 1, 1, 1), (1, 0, 2, 1), (1, 3, 3, 1)])  # 1 replies to 0.
def test_no_hidden_link_sees_its_sources_future(events):
    table = torch.tensor(events).t()
    data = HeteroData()
    data["n"].num_nodes = 5
    data["n", "mails", "n"].update({"edge_index": table[:2], "edge_time": table[2]})
    data["n", "calls", "n"].update(
        {"edge_index": (table[:2] * 2 + table[3]) % 5, "edge_time": 4 - table[2]}
    )
    problem = as_problem(Given(data, edge_type=("n", "mails", "n")), directed=True)
    for seen, hidden, _ in by_source(problem, 3, generator(0, "test")):
        for source, time in zip(problem.links[0, hidden], problem.times[hidden], strict=True):
            assert (seen.times[(seen.links == source).any(0)] < time).all()
            if seen.others is not None:
                assert (seen.others.times[(seen.others.pairs == source).any(0)] < time).all()


@pytest.mark.parametrize("shortlisted", [False, True])
def test_it_learns_what_comes_next(shortlisted, monkeypatch):
    """Without the order, the item before a user's first is as likely as the one after the last."""
    if shortlisted:
        monkeypatch.setattr("hashgnn.links.model.Model.exact_targets", 10)
    edges, options = courses()
    split = split_links(edges, **options, valid=0, per_source=1)
    predictor = hashgnn.LinkPredictor(64, 2).fit(None, split.train)
    assert ranking_metrics(predictor.recommend(None, 1)[1], split.test.positive)["recall@1"] > 0.9
    assert predictor.recommend_from([40, 41, 42], 1)[1] == 43


def test_a_file_names_its_evidence(tmp_path):
    edges, options = courses(60, 30)
    (predictor := hashgnn.LinkPredictor(64, 2).fit(None, edges, **options)).save(
        path := tmp_path / "p"
    )
    assert torch.equal(hashgnn.LinkPredictor.load(path).score(edges), predictor.score(edges))
    tensors, header = container.read(path, "predictor")
    assert header["evidence"][-1] == "sequence"
    container.write(path, "predictor", tensors, header | {"evidence": ["walks", "omens"]})
    with pytest.raises(hashgnn.FileError, match="'omens'; upgrade"):
        hashgnn.LinkPredictor.load(path)


def test_the_split_holds_out_each_sources_latest():
    edges = torch.tensor([[0, 0, 0, 0, 0, 1, 1, 2], [0, 1, 2, 3, 4, 0, 1, 2]])
    times = torch.tensor([1, 2, 3, 4, 4, 8, 9, 5])
    split = split_links(edges, num_nodes=(3, 5), edge_time=times, per_source=1)
    assert split.test.positive.t().tolist() == [[0, 3], [0, 4], [1, 1]]
    assert split.test_time.tolist() == [4, 4, 9]
    assert split.valid.positive.t().tolist() == [[0, 2]]
    assert split.train.edge_index.t().tolist() == [[0, 0], [0, 1], [2, 2], [1, 0]]
    assert (split.test.negative[1] != split.test.positive[1]).all()
    for options, words in [
        ({"num_nodes": (3, 5)}, "pass edge_time"),
        ({"edge_time": times}, "no source"),
        ({"num_nodes": (3, 5), "edge_time": times * 0}, "two times"),
    ]:
        with pytest.raises(hashgnn.InputError, match=words):
            split_links(edges, **options, per_source=1)


def test_the_commands_offer_the_split(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = [f"{u},{v},{t}" for t, (u, v) in enumerate(courses()[0].t().tolist())]
    (tmp_path / "log.csv").write_text("\n".join(["user,item,time", *rows]))
    flags = (
        "--bipartite --time time --per-source 1 --recall 1 --method linkpredictor --dim 64 --json"
    )
    status, printed, errors = cli("evaluate", "links", "log.csv", *flags.split())
    assert status == 0, errors
    results = json.loads(printed)["results"]
    assert results["linkpredictor"]["recall@1"] > 0.9 > 0.1 > results["popularity"]["recall@1"]

    config = {"data": {"graph": "log.csv", "bipartite": True, "time": "time"}, "seeds": 1}
    config |= {"protocol": {"per_source": 1, "metric": "recall@1"}}
    config |= {"methods": [{"name": "linkpredictor", "grid": {"dim": [32, 64]}}]}
    (tmp_path / "e.yaml").write_text(json.dumps(config))
    assert cli("run", "e.yaml")[0] == 0
    report = json.loads((tmp_path / "results/e.json").read_text())
    assert report["results"]["linkpredictor"]["mean"]["recall@1"] > 0.9
