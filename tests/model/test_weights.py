"""Models that hold α as a list of edges."""

import numpy as np
import pytest

import hawkes_dist as hd
from hawkes_dist.experiments import workloads
from tests.support.definition import small_model


def test_a_model_is_rebuilt_from_its_edges():
    alpha = np.random.default_rng(0).random((2, 3, 3)).round(1) / 9
    model = hd.Model([1, 2, 3], alpha, [4, 5], nodes=["c", "a", "b"])
    again = hd.Model.from_edges(model.edges(), model.mu, model.gamma, model.nodes)
    assert again.edges() == model.edges() and again.spectral_radius == model.spectral_radius
    assert (again.alpha == alpha).all()


def test_alpha_is_what_the_model_means_once_it_is_used():
    model = small_model()
    events, model = (
        hd.simulate(model, 50),
        hd.Model.from_edges(model.edges(), model.mu, model.gamma),
    )
    model.alpha[:] = 0
    assert (len(model.edges()), model.spectral_radius) == (0, 0)
    poisson = np.log(model.mu[events.node]).sum() - 50 * model.mu.sum()
    assert hd.score(model, events).log_likelihood == pytest.approx(poisson)
    model.alpha = np.eye(3)[None] / 2
    assert model.spectral_radius == 0.5


@pytest.mark.slow
def test_a_dense_alpha_that_cannot_fit_is_refused():
    model = hd.Model.from_edges({"source": [0], "target": [1], "alpha": [0.5]}, np.ones(10**6), [1])
    with pytest.raises(hd.InputError, match=r"edges\(\)"):
        model.alpha.sum()
    assert model.edges()["alpha"].to_pylist() == [0.5]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"source": [0, 7]}, "7, which are not among"),
        ({"source": [0, 0]}, "listed twice"),
        ({"kernel": [0, 1]}, "kernels must be 0 to 0"),
        ({"alpha": [0.1, -0.1]}, "negative"),
        ({"alpha": [0.1, None]}, "NaN"),
        ({"alpha": ["a", "b"]}, "must hold numbers"),
    ],
)
def test_bad_edges_are_named(change, message):
    edges = {"source": [0, 1], "target": [1, 1], "alpha": [0.1, 0.2]} | change
    with pytest.raises(hd.InputError, match=message):
        hd.Model.from_edges(edges, [1, 1], [1])


@pytest.mark.parametrize("radius", [0.5, 0.999])
def test_sparse_radius_and_influence_match_dense_algebra(radius, monkeypatch):
    monkeypatch.setattr("hawkes_dist.model.graph._MOST_SOLVED", 0)
    model = workloads.wide(700, np.random.default_rng(1))
    model.alpha *= radius / np.abs(np.linalg.eigvals(model.alpha[0])).max()
    expected = np.linalg.inv(np.eye(700) - model.alpha[0]).sum(axis=0) - 1
    assert model.spectral_radius == pytest.approx(radius, rel=1e-9)
    np.testing.assert_allclose(model.influence()["total"], expected, rtol=1e-8)


def test_the_radius_of_a_long_ring():
    weights = np.tile([0.2, 0.8], 2000)
    ring = {"source": np.arange(4000), "target": np.roll(np.arange(4000), 1), "alpha": weights}
    assert hd.Model.from_edges(ring, np.ones(4000), [1]).spectral_radius == pytest.approx(0.4)
