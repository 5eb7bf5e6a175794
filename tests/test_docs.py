"""The examples in the README and the docs run, page by page."""

import os
import re
import shlex
from pathlib import Path

import networkx as nx
import pytest
import torch
import torch.distributed as dist
from torch_geometric.data import Data, HeteroData

import hashgnn
from scripts.run_tutorials import FOLDER, code_blocks, make_files
from tests.helpers import random_graph

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]
PAGES = [page for page in PAGES if not page.read_text().startswith("```{include}")]
# What each tutorial claims, as a check on the variables that its code leaves behind.
TUTORIALS = {
    "label-nodes": lambda scores, **_: (
        scores["nodepredictor"]["accuracy"] > 0.9 > scores["features"]["accuracy"]
    ),
    "recommend": lambda recall, **_: recall["LinkPredictor"][3] > 3 * recall["bestsellers"][3],
    "mini-batches": lambda accuracy, role, **_: (
        accuracy["HopSketch"][-1] > 0.9 > accuracy["raw features"][-1] and role == "merchant"
    ),
}


@pytest.fixture
def files(tmp_path, monkeypatch):
    """What the examples call edges.csv, ratings.csv, features.csv and labels.csv."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo")
    graph = nx.les_miserables_graph()
    tables = {
        "edges": [
            "source,target,weight",
            *(f"{u},{v},{w}" for u, v, w in graph.edges(data="weight")),
        ],
        "features": [
            "node,feature",
            *(f"{node},{letter}" for node in graph for letter in node.lower()),
        ],
        "ratings": [
            "user,item,rating,time",
            *(f"{t % 23},{t * t % 31},{1 + t % 5},{t}" for t in range(200)),
        ],
        "labels": ["node,label", *(f"{node},{degree > 5}" for node, degree in graph.degree)],
    }
    for name, rows in tables.items():
        Path(f"{name}.csv").write_text("\n".join(rows))
    if os.environ.get("HASHGNN_DATA"):
        Path("data").symlink_to(Path(os.environ["HASHGNN_DATA"], "planetoid"))
    yield
    if dist.is_initialized():
        dist.destroy_process_group()


def follow(page, cli):
    """Run a page's code and commands, check its links, and return its variables."""
    names = {}
    for language, code in code_blocks(page):
        if language == "python":
            exec(compile(code, str(page), "exec"), names)
        elif language == "yaml":
            Path("experiment.yaml").write_text(code)
        for line in re.findall(r"(?m)^hashgnn (.*)", code) if language == "sh" else ():
            if "--root data" in line and not Path("data").exists():
                continue  # It would download.
            status, _, errors = cli(*shlex.split(line, comments=True))
            assert status == 0, (line, errors)
    assert page.read_text().startswith("# ")
    for target in re.findall(r"\]\(([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target
    return names


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_examples_run_and_links_lead_somewhere(page, files, cli, monkeypatch):
    one_rank = {"backend": "gloo", "store": dist.HashStore(), "rank": 0, "world_size": 1}
    monkeypatch.setattr(
        dist, "init_process_group", lambda *_, start=dist.init_process_group: start(**one_rank)
    )
    torch.manual_seed(0)
    if page.name == "README.md":  # It must work for someone with no files.
        for table in Path().glob("*.csv"):
            table.unlink()
    follow(page, cli)


@pytest.mark.slow
@pytest.mark.parametrize("page", sorted(FOLDER.glob("*.md")), ids=lambda page: page.stem)
def test_a_tutorial_reaches_its_result_and_draws_its_picture(page, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    make_files()
    assert TUTORIALS[page.stem](**follow(page, cli))
    assert Path(f"{page.stem}.png").read_bytes().startswith(b"\x89PNG")


def test_the_manual_explains_and_the_reference_lists_every_public_name():
    reference = ROOT / "docs/reference.md"
    manual = "".join(page.read_text() for page in PAGES if page != reference)
    listed = set(re.findall(r"(?m)^   (?:\w+\.)?(\w+)$", reference.read_text()))
    parts = "lsh", "pyg", "structured", "tasks"
    names = {*hashgnn.__all__, *(n for part in parts for n in getattr(hashgnn, part).__all__)}
    assert [name for name in names if not re.search(rf"\b{name}\b", manual)] == []
    assert listed == names - {*parts}


def test_the_gcn_example_runs(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    from experiments.examples.gcn_with_sketches import run

    edges = torch.tensor(list(nx.ring_of_cliques(20, 8).to_directed().edges)).t()
    assert run(Data(random_graph(160, 0)[0], edges), sketches=True, seed=0, epochs=20) > 0.9


def test_the_mini_batch_example_runs():
    from experiments.examples.hetero_minibatches import run

    data, users = HeteroData(), torch.arange(400)
    data["user"].y, data["user"].num_nodes, data["shop"].num_nodes = users % 2, 400, 20
    for name, shift in (("buys", 0), ("returns", 1)):  # Only the relations tell the classes apart.
        shops = torch.randint(10, (400,), generator=torch.Generator().manual_seed(shift))
        data["user", name, "shop"].edge_index = torch.stack(
            [users, 2 * shops + (users + shift) % 2]
        )
    assert run(data, "user", users[:256], users[256:], epochs=20) > 0.9


@pytest.mark.parametrize("loss", ["full softmax", "uniform negatives", "retrieved items"])
def test_the_recommender_example_learns(loss):
    from scipy.sparse import csr_array

    from experiments.examples.retrieved_softmax import run

    draws = torch.rand(200, 400, generator=torch.Generator().manual_seed(0))
    liked = torch.arange(200)[:, None] % 20 == torch.arange(400) % 20
    train, test = (
        csr_array((liked & part).float().numpy()) for part in (draws < 0.7, draws >= 0.7)
    )
    assert run(train, test, loss, epochs=10) > 0.9
