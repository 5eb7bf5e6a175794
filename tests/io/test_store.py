import os
from pathlib import Path

import numpy as np
import pytest
import safetensors.torch
import torch

import hashgnn
from hashgnn import lsh
from tests.helpers import awkward_graph, each_method, tensors

FILES = Path(__file__).parents[1] / "files"
Z = torch.arange(6, dtype=torch.int32).view(3, 2)


@each_method
def test_round_trip(make, tmp_path):
    graph, model = tensors(*awkward_graph()), make(seed=5)
    ids = ["007", 7, "", "NA", "a\nb", "=1+1", "東京", "\udc80", 10**30, *"vwxyz"]
    hashgnn.save(tmp_path / "z", model(*graph), model=model, ids=ids, names={3: "three"})
    stored = hashgnn.load(tmp_path / "z")
    assert (stored.ids, stored.names, repr(stored.model)) == (ids, {3: "three"}, repr(model))
    assert torch.equal(stored.sketch, model(*graph))
    assert torch.equal(stored.model(*graph), stored.sketch)


def test_families_views_and_bare_sketches(tmp_path):
    family = lsh.PStable(2, p=1, width=0.5, salt=("a", 2))
    hashgnn.save(tmp_path / "z", Z.t(), model=family, ids=np.array([5, 6]))
    stored = hashgnn.load(tmp_path / "z")
    assert (stored.sketch.tolist(), stored.ids) == (Z.t().tolist(), [5, 6])
    assert stored.model.settings == family.settings
    hashgnn.save(tmp_path / "z", stored.sketch[:0].float())
    stored = hashgnn.load(tmp_path / "z")
    assert (stored.sketch.shape, stored.model, stored.ids) == ((0, 3), None, None)


def test_a_version_1_file_opens_and_its_model_still_gives_its_sketch():
    stored = hashgnn.load(FILES / "v1.sketch")
    assert stored.ids == ["007", "Zoë", 7, "NA"]
    assert stored.names == {0: "red", 1: "green", 2: "blue", 3: "grey"}
    assert repr(stored.model) == "HashGNN(dim=16, num_layers=2, neighbor_weight=0.5, seed=3)"
    assert torch.equal(
        stored.model(torch.eye(4), torch.tensor([[0, 1, 2], [1, 2, 3]])), stored.sketch
    )


def test_every_cut_and_every_flipped_byte_is_noticed(tmp_path):
    path = tmp_path / "z"
    hashgnn.save(path, Z, model=hashgnn.HashGNN(2), ids=["a", "b", "c"])
    whole = path.read_bytes()
    for at in range(len(whole)):
        for broken in (whole[:at], whole[:at] + bytes([whole[at] ^ 2]) + whole[at + 1 :]):
            path.write_bytes(broken)
            with pytest.raises(hashgnn.FileError):
                hashgnn.load(path)


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda path: None, "no file"),
        (lambda path: torch.save(Z, path), "not a hashgnn sketch file"),
        (lambda path: safetensors.torch.save_file({"sketch": Z}, path), "from elsewhere"),
        (
            lambda path: safetensors.torch.save_file(
                {}, path, {"format": "hashgnn.sketch", "version": "2"}
            ),
            "version 2.*upgrade",
        ),
    ],
)
def test_foreign_and_newer_files(tmp_path, write, message):
    write(tmp_path / "z")
    with pytest.raises(hashgnn.FileError, match=message):
        hashgnn.load(tmp_path / "z")


@pytest.mark.parametrize("failure", [OSError("disk full"), KeyboardInterrupt()])
def test_a_failed_write_keeps_the_old_file(tmp_path, monkeypatch, failure):
    hashgnn.save(tmp_path / "z", Z)

    def fail(_):
        raise failure

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises((hashgnn.FileError, KeyboardInterrupt)):
        hashgnn.save(tmp_path / "z", Z + 1)
    assert os.listdir(tmp_path) == ["z"]
    assert torch.equal(hashgnn.load(tmp_path / "z").sketch, Z)


def test_links_and_permissions_survive(tmp_path):
    (tmp_path / "real").touch(mode=0o640)
    (tmp_path / "link").symlink_to("real")
    hashgnn.save(tmp_path / "link", Z)
    assert (tmp_path / "link").is_symlink()
    assert (tmp_path / "real").stat().st_mode & 0o777 == 0o640


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ids": ["a"]}, "1 entries for 3 rows"),
        ({"ids": "abc"}, "a str"),
        ({"ids": [1.5, 2, 3]}, "1.5"),
        ({"model": hashgnn.SketchStack([hashgnn.HashGNNLayer()])}, "leave model out"),
    ],
)
def test_what_cannot_be_stored_whole_is_refused(tmp_path, options, message):
    with pytest.raises(hashgnn.InputError, match=message):
        hashgnn.save(tmp_path / "z", Z, **options)
    assert not os.listdir(tmp_path)
