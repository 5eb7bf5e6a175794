"""Help, the kernels' cache, leaving quietly, and maps."""

import gc
import logging
import types

import numpy as np
import pytest
import torch
from numba.core.caching import CacheImpl

import hashgnn
from hashgnn import cli as command
from hashgnn.core.progress import listening
from hashgnn.ops import dispatch
from hashgnn.ops.cpu import jit


def test_help_is_grouped_and_fits_the_command(cli):
    status, text, _ = cli("embed", "-h")
    marks = "hashgnn embed edges.csv", "--output", "The kind of graph:", "--skip-rows", "--arity"
    assert (status, sorted(marks, key=text.index)) == (0, [*marks])
    graphs, links = (cli("evaluate", task, "-h")[1] for task in ("graphs", "links"))
    assert ("--arity" in graphs, "--alpha" in graphs, "spectralsketch" in graphs) == (
        True,
        False,
        False,
    )
    assert ("--arity" in links, "--alpha" in links, "kath" in links) == (False, True, False)
    assert cli("-h")[0] == 0


def test_a_missing_option_is_one_line(cli):
    status, _, errors = cli("embed", "karateclub")
    assert (status, errors) == (2, "error: Missing option '-o' / '--output'. See --help.\n")


@pytest.mark.parametrize("loaded", [False, True])
def test_the_last_collection_is_skipped_only_without_triton(monkeypatch, loaded):
    frozen = []
    monkeypatch.setattr(gc, "freeze", lambda: frozen.append(1))
    monkeypatch.setattr(
        dispatch, "sys", types.SimpleNamespace(modules=["triton._C.libtriton"] * loaded)
    )
    command._skip_last_collection()
    assert frozen == [1] * (not loaded)


@pytest.fixture
def fresh_kernel(tmp_path, monkeypatch):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))

    def run():
        def double(x):
            x[0] *= 2

        kernel, x = jit.kernel(double), np.ones(1)
        kernel(x)
        assert x[0] == 2
        return bool(kernel.stats.cache_hits)

    return run


@pytest.mark.parametrize("ending", ["nbi", "nbc"])
@pytest.mark.parametrize(
    "damage", [lambda data: b"", lambda data: data[:40] + bytes(9) + data[49:-9] + bytes(9)]
)
def test_a_damaged_cache_is_rebuilt(fresh_kernel, tmp_path, ending, damage):
    assert not fresh_kernel()
    (path,) = tmp_path.rglob(f"*.{ending}")
    path.write_bytes(damage(path.read_bytes()))
    assert (fresh_kernel(), fresh_kernel()) == (False, True)


def test_no_cache_is_promised_where_none_can_be_kept(fresh_kernel, monkeypatch, caplog):
    caplog.set_level(logging.INFO, "hashgnn")
    monkeypatch.setattr(CacheImpl, "_locator_classes", [])
    monkeypatch.setattr(jit._ANNOUNCER, "announced", False)
    fresh_kernel()
    assert "NUMBA_CACHE_DIR" in caplog.text


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_a_map_in_python(tmp_path):
    steps, names = [], ["b", "a"] * 20
    z = (
        torch.eye(2).repeat(20, 1)
        + torch.randn(40, 2, generator=torch.Generator().manual_seed(0)) / 99
    )
    with listening(lambda *step: steps.append(step[1])):
        figure = hashgnn.plot(z, names, path=tmp_path / "map.svg")
    a, b = (np.asarray(marks.get_offsets()) for marks in figure.axes[0].collections)
    assert np.linalg.norm(a.mean(0) - b.mean(0)) > 3 * a.std(0).max()
    assert (legend(figure), (tmp_path / "map.svg").exists(), len(steps) > 3) == (
        ["a", "b"],
        True,
        True,
    )


def test_a_map_in_a_data_sets_own_colours(cli, tmp_path, monkeypatch):
    figures = []
    monkeypatch.setattr(
        "hashgnn.tasks.node_map.save_figure", lambda figure, _: figures.append(figure)
    )
    cli("embed", "karateclub", "-o", tmp_path / "z")
    assert cli("plot", tmp_path / "z", "--labels", "karateclub", "-o", tmp_path / "map.png")[0] == 0
    assert legend(figures[0]) == [*"0123"]
