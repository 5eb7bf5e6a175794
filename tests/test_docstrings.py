"""Every public class and function has an example in its docstring, and the example is right."""

import doctest
import inspect

import pytest
import torch
import torch.distributed as dist

import hashgnn

MODULES = hashgnn, hashgnn.lsh, hashgnn.pyg, hashgnn.structured, hashgnn.tasks
PUBLIC = {
    f"{item.__module__}.{name}": item
    for module in MODULES
    for name in module.__all__
    if not inspect.ismodule(item := getattr(module, name))
}
# No example can cause a BackendError on every machine.
WITHOUT_EXAMPLE = {hashgnn.BackendError}


@pytest.mark.parametrize("name", PUBLIC)
def test_its_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo")
    torch.manual_seed(0)
    item, report = PUBLIC[name], []
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    names = {"hashgnn": hashgnn, "torch": torch}  # The reference says that these are imported.
    try:
        for example in doctest.DocTestFinder().find(item, name, globs=names):
            runner.run(example, out=report.append)
    finally:
        if dist.is_initialized():
            dist.destroy_process_group()
    assert not runner.failures, "".join(report)
    assert (runner.tries > 0) == (item not in WITHOUT_EXAMPLE)
