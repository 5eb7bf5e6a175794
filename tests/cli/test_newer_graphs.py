"""`embed --method hopsketch`, and newer graphs through `--model` and `--align`."""

import pytest
import torch

import hashgnn
from tests.helpers import assert_twins, planted

PAIRS = planted(4, 30, 0.3, 0.01)[1].t().tolist()
ROWS = [f"n{u},r{(u + v) % 3},n{v}" for u, v in PAIRS]


@pytest.fixture
def days(tmp_path, monkeypatch):
    """The second day has two more nodes, which shift every row number."""
    monkeypatch.chdir(tmp_path)
    for name, more in (("old.csv", []), ("new.csv", ["a,r1,b"])):
        (tmp_path / name).write_text("\n".join(["head,relation,tail", *ROWS, *more]))


def embed(cli, *arguments):
    status, _, errors = cli("embed", *arguments)
    assert status == 0, errors
    return hashgnn.load(arguments[arguments.index("-o") + 1])


def test_the_command_uses_relations_as_the_library_does(days, cli):
    data = hashgnn.read_graph("old.csv")
    expected = hashgnn.HopSketch(16)(data)
    for flags in ((), ("--max-memory", "1G")):
        found = embed(cli, "old.csv", "--method", "hopsketch", "--dim", 16, *flags, "-o", "z")
        assert_twins(found.sketch, expected)
    assert not torch.allclose(hashgnn.HopSketch(16)(None, data.edge_index), expected, atol=0.1)


@pytest.mark.parametrize("flags", [(), ("--max-memory", "1G")])
def test_a_stored_model_gives_old_nodes_their_rows(days, cli, flags):
    old = embed(cli, "old.csv", "--method", "hopsketch", "--dim", 16, "-o", "old.sketch")
    new = embed(cli, "new.csv", "--model", "old.sketch", *flags, "-o", "new.sketch")
    assert new.ids[2:] == old.ids
    assert_twins(new.sketch[2:], old.sketch, 0.99999)
    assert_twins(new.model(hashgnn.read_graph("old.csv")), old.sketch, 0.99999)


def test_aligning_goes_by_id(days, cli):
    old = embed(cli, "old.csv", "--method", "spectralsketch", "--dim", 16, "-o", "old.sketch")
    new = embed(
        cli, "new.csv", "--align", "old.sketch", "--dim", 16, "--seed", 1, "-o", "new.sketch"
    )
    assert (new.sketch[2:] * old.sketch).sum(1).mean() > 0.9
    assert new.model is None


def test_what_could_not_be_compared_is_refused(days, cli):
    for name in ("spectralsketch", "hopsketch", "nodesig"):
        embed(cli, "old.csv", "--method", name, "--dim", 16, "-o", name)
    for flags, words in [
        (("--model", "spectralsketch"), "pass --align spectralsketch"),
        (("--model", "hopsketch", "--dim", 8), "drop --method and its settings"),
        (("--align", "nodesig"), "no vectors with ids"),
        (("--align", "hopsketch", "--method", "nodesig"), "--align needs all vectors"),
    ]:
        status, _, errors = cli("embed", "new.csv", *flags, "-o", "z")
        assert status != 0
        assert words in " ".join(errors.split())
    assert "by its row number" in " ".join(
        cli("embed", "new.csv", "--model", "nodesig", "-o", "z")[2].split()
    )
