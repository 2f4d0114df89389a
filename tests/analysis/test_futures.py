"""What happens next, and the other analyses under marks and unscored events."""

import numpy as np
import pytest
from scipy import stats

import hawkes_dist as hd
from hawkes_dist.analysis.prediction.future import Future
from tests.support import marked
from tests.support.definition import small_model


def models():
    marks = {"marks": marked.MAGNITUDES, "mark_exponent": 1.0}
    return [small_model(), small_model(**marks), marked.etas()]


@pytest.mark.parametrize("model", models())
@pytest.mark.slow
def test_continuations_agree_with_the_forecast_in_every_step(model):
    past, runs = hd.simulate(model, events=60, seed=3), 3000
    end, nodes = past.ends[0], len(model.nodes)
    copies = hd.Events.from_arrays(
        np.tile(past.time, runs),
        np.tile(past.node, runs),
        np.repeat(np.arange(runs), len(past)),
        nodes=range(nodes),
        mark=None if past.mark is None else np.tile(past.mark, runs),
    )
    new = hd.simulate(model, end + 2, history=copies)
    counts = np.zeros((runs, 4, nodes))
    np.add.at(counts, (new.sequence, ((new.time - end) // 0.5).astype(int), new.node), 1)
    table = hd.forecast(model, past, 2, steps=4, simulations=2000)
    expected = np.reshape(table["expected"], (4, nodes))
    assert (np.abs(counts.mean(0) - expected) < 4 * counts.std(0) / runs**0.5).all()
    np.testing.assert_allclose(hd.forecast(model, past, 2)["expected"], expected.sum(0), rtol=1e-6)
    upper = np.quantile(counts, 0.975, axis=0).ravel()
    np.testing.assert_allclose(table["upper"], upper, atol=1.01)
    assert (new.mark is None) if past.mark is None else set(new.mark) <= set(marked.MAGNITUDES)


def test_a_cascades_final_size_has_its_closed_form():
    events, model = hd.Events.from_arrays([0, 1], end=2), hd.Model([0], [[[0.6]]], [0.5])
    owed = 0.6 * (np.exp(-1) + np.exp(-0.5))
    (row,) = hd.forecast(model, events, np.inf).to_pylist()
    assert (row["expected"], row["final_size"]) == pytest.approx((owed / 0.4, 2 + owed / 0.4))
    with pytest.raises(hd.InputError, match="finite horizon"):
        hd.forecast(hd.Model([0], [[[1.2]]], [0.5]), events, np.inf)


def test_a_horizon_may_name_its_unit():
    events = hd.Events.from_arrays(["2020-01-01 10:00", "2020-01-02 11:00"])
    model = hd.Model([0.5], [[[0.0]]], [1.0], unit="hour")
    assert hd.forecast(model, events, "7d")["expected"].to_pylist() == [pytest.approx(84)]


def test_analyses_of_the_truth_with_marks_and_history():
    whole, model = marked.catalogue(), marked.etas()
    events = hd.Events.from_arrays(
        whole.time, mark=whole.mark, start=whole.time[5000], condition_on="earlier"
    )
    residuals = hd.residuals(model, events)["residual"]
    assert residuals.null_count == 5000
    assert stats.kstest(residuals.drop_null(), "expon").pvalue > 0.001
    background = hd.attribute(model, events)["background"].to_numpy()[5000:]
    assert background.sum() == pytest.approx(0.5 * (events.ends - events.starts)[0], rel=0.04)
    time, (c, p, horizon) = whole.time[6000] + 0.001, model.power_law.values()
    weight = np.exp(1.2 * whole.mark[:6001]) / np.exp(1.2 * marked.MAGNITUDES).mean()
    productivity = 0.6 * (p - 1) / (c ** (1 - p) - (horizon + c) ** (1 - p))
    expected = 0.5 + productivity * weight @ (time - whole.time[:6001] + c) ** -p
    assert hd.intensity(model, events, time)["intensity"][0].as_py() == pytest.approx(
        expected, 2e-5
    )


@pytest.mark.parametrize("baseline", ["hour_of_day", ["hour_of_day"]])
@pytest.mark.parametrize("zone", [None, "Europe/Paris"])
def test_a_horizon_with_too_many_steps_is_refused(baseline, zone):
    shape = [1, 2] * 12 if isinstance(baseline, str) else [[1, 2] * 12]
    model = hd.Model([1], [[[0.5]]], [2], unit="hour", baseline=baseline, shape=shape)
    events = hd.read_events({"time": ["2024-01-01 01:00", "2024-01-01 02:00"]}, timezone=zone)
    with pytest.raises(hd.InputError, match="shorter"):
        hd.forecast(model, events, 1e9)


def test_intervals_draw_each_of_many_sequences_once(monkeypatch):
    """Batches were sized for all the sequences together, which made the time quadratic."""
    batches, continued = [], Future.continued

    def counted(self, *arguments):
        batches.append(draws := continued(self, *arguments))
        return draws

    monkeypatch.setattr(Future, "continued", counted)
    events = hd.Events.from_arrays(np.full(100, 0.1), None, np.arange(100), 0, 1)
    (row,) = hd.forecast(hd.Model([1], [[[0.5]]], [5]), events, 200, simulations=100).to_pylist()
    assert len(batches) == 100 and row["lower"] < row["expected"] < row["upper"]
