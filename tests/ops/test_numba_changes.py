"""Kernels still run, and run rightly, when the private parts of Numba change."""

import logging
import sys

import numba
import numpy as np
import pytest
from numba.core import caching
from numba.core.dispatcher import Dispatcher

from hashgnn.ops import dispatch
from hashgnn.ops.cpu import jit, lanes
from tests.helpers import python


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Make a kernel as a new process would, check its result, and say whether it was cached."""
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))

    def run(factor=2, dtype=np.float64):
        def scale(x):
            x[0] *= factor

        scale.__qualname__ = f"scale_{factor}"
        monkeypatch.delitem(sys.modules, "hashgnn.ops.cpu.cache", raising=False)
        kernel, x = jit.kernel(scale), np.ones(1, dtype)
        kernel(x)
        assert x[0] == factor
        return bool(kernel.stats.cache_hits)

    return run


def broken(*_, **__):
    raise AttributeError("Numba has changed.")


Cache, Files = caching.Cache, caching.IndexDataCacheFile
CHANGES = {
    "a class is gone": lambda patch: patch.delattr(caching, "FunctionCache"),
    "a method is gone": lambda patch: patch.delattr(Files, "_load_data"),
    "a method takes more": lambda patch: patch.setattr(Cache, "_index_key", lambda s, a, b, c: 0),
    "building takes more": lambda patch: patch.setattr(Cache, "__init__", lambda s, a, b: None),
    "an attribute is gone": lambda patch: patch.setattr(Cache, "__init__", lambda s, py_func: None),
    "loading fails": lambda patch: patch.setattr(caching.CompileResultCacheImpl, "rebuild", broken),
    "files are read otherwise": lambda patch: patch.delattr(Files, "_data_path"),
    "saving fails": lambda patch: patch.delattr(Cache, "_save_overload"),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_changed_cache_costs_only_the_cache(run, monkeypatch, change):
    assert (run(), run()) == (False, True)
    CHANGES[change](monkeypatch)
    run()
    assert (run(3), run(3)) == (False, False)


def test_the_dispatcher_may_pass_the_cache_more(run, monkeypatch, caplog):
    caplog.set_level(logging.INFO, "hashgnn")
    monkeypatch.setattr(jit._ANNOUNCER, "announced", False)
    compile_ = Dispatcher.compile

    def compile_with_flags(self, sig):
        self._cache.load_overload(sig, self.targetctx, "flags")
        return compile_(self, sig)

    for cls in (Cache, caching.NullCache):
        monkeypatch.setattr(cls, "load_overload", lambda self, sig, context, flags=None: None)
    monkeypatch.setattr(Dispatcher, "compile", compile_with_flags)
    assert not run()
    assert "cannot be cached with this release of Numba" in caplog.text


def test_without_the_shortcut_numba_loads_in_its_own_way(run, monkeypatch):
    assert not run()
    load = Cache._load_overload
    monkeypatch.delattr(Cache, "_load_overload")
    monkeypatch.setattr(
        Cache, "load_overload", lambda self, sig, target_context: load(self, sig, target_context)
    )
    assert run()


def test_kernels_whose_files_share_a_name_are_told_apart(run, monkeypatch):
    monkeypatch.setattr(caching.CacheImpl, "filename_base", "same")
    assert (run(2), run(3), run(2), run(3)) == (False, False, True, True)


def test_a_kernel_of_another_name_or_type_is_never_loaded(run, monkeypatch):
    load, save = Files.load, Files.save
    monkeypatch.setattr(caching.CacheImpl, "filename_base", "same")
    monkeypatch.setattr(Files, "load", lambda self, key: load(self, 0))
    monkeypatch.setattr(Files, "save", lambda self, key, data: save(self, 0, data))
    assert (run(2), run(2), run(3), run(3, np.int64)) == (False, True, False, False)


def test_an_event_of_another_shape_is_ignored(run, monkeypatch):
    monkeypatch.setattr(jit._ANNOUNCER, "announced", False)
    monkeypatch.setattr("numba.core.event.Event.data", property(lambda _: {}))
    assert not run()


def test_a_back_end_that_breaks_on_import_is_an_obstacle(monkeypatch):
    monkeypatch.setattr(dispatch, "_load", broken)
    assert "Numba has changed" in dispatch.obstacle.__wrapped__("numba", None)


def test_lanes_are_bounds_checked_while_numba_offers_it(monkeypatch):
    def fill(x, at):
        lanes.store(x, at, lanes.splat(1.0, 4))

    x = np.zeros(8)
    with pytest.raises(IndexError):
        numba.njit(fill, boundscheck=True)(x[:4], 1)
    monkeypatch.delattr("numba.core.cgutils.do_boundscheck")
    numba.njit(fill, boundscheck=True)(x, 4)
    assert x.tolist() == [0] * 4 + [1] * 4


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        """
for name in ("_nrt", "no_cfunc_wrapper", "no_cpython_wrapper", "forceinline"):
    setattr(cpu.CPUTargetOptions, name, None)
# Numba's own functions pass some of these, and a release without them would not.
apply = cpu.CPUTargetOptions._apply
def strict(self, flags, options):
    frame = sys._getframe()
    while frame and frame.f_code.co_name != "_compile_core":
        frame = frame.f_back
    owner = frame and getattr(frame.f_locals.get("self"), "py_func", None)
    if owner and not owner.__module__.startswith("hashgnn"):
        options = {name: value for name, value in options.items() if getattr(self, name)}
    return apply(self, flags, options)
cpu.CPUTargetOptions._apply = strict
""",
        """
# Numba itself keeps the modules that it has imported, and later imports get copies with less.
names = dict(event="Listener", caching="IndexDataCacheFile", cpu="CPUTargetOptions")
for name, gone in names.items():
    less = type(sys)(name)
    vars(less).update(vars(getattr(numba.core, name)))
    delattr(less, gone)
    setattr(numba.core, name, less)
    sys.modules[f"numba.core.{name}"] = less
""",
    ],
    ids=["options", "names"],
)
def test_the_back_end_imports_and_agrees_after_a_change(change, tmp_path):
    python(f"""
import sys, numba, torch
from numba.core import cpu
numba.config.CACHE_DIR = {str(tmp_path)!r}
{change}
import hashgnn
def sketch(name):
    with hashgnn.backend(name):
        return hashgnn.HashGNN(64, 1)(torch.eye(3), torch.tensor([[0, 1], [1, 2]]))
assert torch.equal(sketch("numba"), sketch("torch"))
""")
