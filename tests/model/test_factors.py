"""A model that holds factors means the same as one that holds their product."""

import numpy as np
import pytest

import hawkes_dist as hd
from hawkes_dist.analysis.analysis import Analysis
from hawkes_dist.analysis.fitted_counts import counts_between
from hawkes_dist.components import penalties
from hawkes_dist.experiments import workloads
from tests.support.factored import with_factors


def pair(nodes, edges=True, seed=0):
    wide = workloads.wide(nodes, np.random.default_rng(seed))
    listed = hd.Model(wide.mu * 100, np.r_[wide.alpha, wide.alpha.swapaxes(1, 2)] / 4, [1.0, 5.0])
    return with_factors(listed, seed, edges)


def assert_tables_close(found, expected):
    for name in expected.column_names:
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-8, err_msg=name)


@pytest.mark.parametrize("edges", [True, False])
@pytest.mark.parametrize("nodes", [6, 320])
def test_every_analysis_agrees_with_the_product(nodes, edges, tmp_path):
    model, dense = pair(nodes, edges)
    model.save(tmp_path)
    model, events = hd.Model.load(tmp_path), hd.simulate(dense, events=600)
    assert model.spectral_radius == pytest.approx(dense.spectral_radius, rel=1e-9)
    assert model._weights().count_nonzero() == np.count_nonzero(dense.alpha)
    strongest = [each._weights().pairs().strongest(12) for each in (model, dense)]
    np.testing.assert_allclose(*strongest)
    with hd.Likelihood(events) as likelihood:
        assert likelihood.value(model) == pytest.approx(likelihood.value(dense), rel=1e-12)
    for analysis in (
        hd.Model.influence,
        lambda each: each.edges(low_rank=True),
        lambda each: hd.residuals(each, events),
        lambda each: hd.attribute(each, events).drop_null(),
        lambda each: hd.forecast(each, events, 0.7),
        lambda each: hd.intensity(each, events, events.time[[50, 400]]),
    ):
        assert_tables_close(analysis(model), analysis(dense))
    bins = np.linspace(0, events.ends[0], 5)
    counts = [counts_between(Analysis(each, events), bins) for each in (model, dense)]
    np.testing.assert_allclose(*map(np.concatenate, counts))
    assert len(model.factors()) and len(model.edges(low_rank=False)) == 4 * nodes * edges


def test_simulating_factors_gives_each_node_its_stationary_rate():
    model, dense = pair(6)
    events = hd.simulate(model, 200_000)
    rates = np.linalg.solve(np.eye(6) - dense.alpha.sum(0), dense.mu)
    np.testing.assert_allclose(np.bincount(events.node) / 200_000, rates, rtol=0.03)
    assert hd.goodness_of_fit(dense, events)["p_value"].to_numpy().min() > 1e-3


def test_a_cascade_that_explodes_through_a_component_has_infinite_influence():
    model, dense = pair(320)
    model._weights().factors.sources[:] *= 20
    dense.alpha = model._weights().dense()
    assert dense.spectral_radius > 1
    assert_tables_close(model.influence(), dense.influence())


def test_a_product_too_large_for_memory_is_refused_by_name(monkeypatch):
    model, _ = pair(320)
    monkeypatch.setattr("hawkes_dist.machine.memory", lambda: 10**6)
    for whole in (lambda: model.edges(low_rank=True), lambda: model.alpha):
        with pytest.raises(hd.InputError, match=r"model.factors\(\) and model.edges"):
            whole()


@pytest.mark.parametrize("diagonal", [True, False])
def test_a_penalty_on_factors_is_that_on_their_product(diagonal):
    model, dense = pair(6, edges=False)
    covered = dense.alpha * (1 if diagonal else 1 - np.eye(6))
    penalty = hd.Penalty(l1=0.3, l2=0.7, diagonal=diagonal)
    value, _ = penalties.of_factors(penalty, model._weights().factors, np)
    assert value == pytest.approx(0.3 * covered.sum() + 0.35 * (covered**2).sum())


def test_reading_alpha_keeps_the_factors_and_changing_it_does_not(tmp_path):
    model, dense = pair(6)
    before = model.factors(), model.edges(low_rank=False)
    np.testing.assert_allclose(alpha := model.alpha, dense.alpha)
    model.save(tmp_path)
    for each in (model, hd.Model.load(tmp_path)):
        assert (each.factors(), each.edges(low_rank=False)) == before
    alpha *= 0.5
    assert not len(model.factors())
    assert model.spectral_radius == pytest.approx(dense.spectral_radius / 2)
