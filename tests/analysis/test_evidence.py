"""The evidence for edges."""

import numpy as np
import pytest

import hawkes_dist as hd
from hawkes_dist.experiments import workloads

ORDER = [(name, "ascending") for name in ("source", "target", "kernel")]


def test_an_edges_worth_is_near_what_a_fit_without_it_loses():
    truth = hd.Model([0.5, 0.4], [[[0.0, 0.0], [0.15, 0.0]]], [2.0], ["a", "b"])
    events, fixed = hd.simulate(truth, events=20_000), {"decays": [2.0], "learn_decays": False}
    fit = hd.fit(events, mask=[("a", "b")], **fixed)
    lost = fit.log_likelihood - hd.fit(events, mask=np.zeros((2, 2), bool), **fixed).log_likelihood
    (row,) = hd.evidence(fit.model, events).to_pylist()
    assert (row["source"], row["target"], row["worth"]) == ("a", "b", pytest.approx(lost, rel=0.01))
    background = np.sum(hd.attribute(fit.model, events)["background"])
    assert row["events"] == pytest.approx(len(events) - background)
    with pytest.raises(hd.InputError, match="Give the events too"):
        hd.evidence(fit.model)


@pytest.mark.parametrize("kernels", [1, 2])
@pytest.mark.slow
def test_marks_that_change_nothing_change_no_edge(kernels):
    """On a network that is wide enough to be searched."""
    events = hd.simulate(workloads.wide(3100, np.random.default_rng(0)), events=30_000)
    marks = np.random.default_rng(1).exponential(size=len(events))
    marked = hd.Events.from_arrays(
        events.time, events.node, None, 0, events.ends[0], nodes=events.nodes, mark=marks
    )
    plain, idle = (
        hd.fit(each, kernels, penalty="auto", **options).model.edges().sort_by(ORDER)
        for each, options in ((events, {}), (marked, {"mark_exponent": 0}))
    )
    assert plain.drop("alpha") == idle.drop("alpha") and len(plain) > 1000
    np.testing.assert_allclose(plain["alpha"], idle["alpha"], atol=0.01)
