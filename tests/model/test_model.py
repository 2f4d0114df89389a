import json

import numpy as np
import pyarrow.parquet as pq
import pytest

import hawkes_dist as hd
from hawkes_dist.io import documents
from tests.support.definition import small_model


@pytest.mark.parametrize("nodes", [None, ["=1+1", "NA", "données"], [3.5, 1, -2], [True, "x", 7]])
def test_a_model_comes_back_whole(nodes, tmp_path):
    model = small_model(nodes=nodes, unit="day")
    model.save(tmp_path / "m")
    back = hd.Model.load(tmp_path / "m")
    assert [str(node) for node in back.nodes] == [
        str(node) for node in model.nodes
    ] and back.unit == "day"
    for name in ("mu", "alpha", "gamma"):
        np.testing.assert_array_equal(getattr(back, name), getattr(model, name))


def test_edges_point_from_source_to_target(tmp_path):
    model = small_model(nodes=["a", "b", "c"])
    model.save(tmp_path)
    assert pq.read_table(tmp_path / "edges.parquet").to_pylist()[0] == {
        "source": "a",
        "target": "b",
        "kernel": 0,
        "alpha": 0.4,
    }
    assert model.to_networkx()["a"]["b"] == {"weight": 0.4}


def test_a_save_that_fails_leaves_the_earlier_model(tmp_path, monkeypatch):
    def write_json(file, fields, real=documents.write_json):
        return 1 / 0 if "decays" in fields else real(file, fields)

    small_model().save(tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    monkeypatch.setattr(documents, "write_json", write_json)
    with pytest.raises(ZeroDivisionError):
        hd.Model([9], [[[0.5]]], [1]).save(tmp_path)
    np.testing.assert_array_equal(hd.Model.load(tmp_path).alpha, small_model().alpha)
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_a_table_of_another_model_is_named(tmp_path):
    small_model().save(tmp_path / "a"), hd.Model([9], [[[0.5]]], [1]).save(tmp_path / "b")
    (tmp_path / "b/edges.parquet").replace(tmp_path / "a/edges.parquet")
    with pytest.raises(hd.InputError, match="belongs to another model"):
        hd.Model.load(tmp_path / "a")


def test_damage_and_newer_formats_are_named(tmp_path):
    with pytest.raises(hd.InputError, match="no model"):
        hd.Model.load(tmp_path)
    small_model().save(tmp_path)
    (tmp_path / "edges.parquet").write_bytes(b"PAR1")
    with pytest.raises(hd.InputError, match=r"edges\.parquet is damaged"):
        hd.Model.load(tmp_path)
    (tmp_path / "model.json").write_text(json.dumps({"format_version": 99}))
    with pytest.raises(hd.InputError, match="Upgrade"):
        hd.Model.load(tmp_path)


def test_influence_sums_every_generation():
    children = small_model().alpha[0]
    generations = sum(np.linalg.matrix_power(children, n) for n in range(1, 200))
    np.testing.assert_allclose(small_model().influence()["total"], generations.sum(axis=0))
    explosive = hd.Model([1, 1, 1], [[[0, 0, 0], [0.1, 1.2, 0], [0, 0.1, 0.5]]], [1])
    assert explosive.influence()["total"].to_pylist() == [np.inf, np.inf, 1.0]


@pytest.mark.parametrize("density", [0.001, 0.02])
def test_a_large_spectral_radius_agrees_with_all_eigenvalues(density):
    alpha = 0.1 * (np.random.default_rng(0).random((1, 500, 500)) < density) + 0.05 * np.eye(500)
    assert hd.Model(np.ones(500), alpha, [1]).spectral_radius == pytest.approx(
        np.abs(np.linalg.eigvals(alpha[0])).max()
    )
