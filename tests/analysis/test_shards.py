"""Any cuts into shards and batches give the analyses of one whole sweep."""

from dataclasses import asdict

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from scipy import stats

import hawkes_dist as hd
from hawkes_dist.analysis import aligned_model, tallies
from hawkes_dist.analysis.analysis import Analysis
from hawkes_dist.analysis.scoring import score_of
from hawkes_dist.analysis.subsets import as_history, for_validation
from hawkes_dist.cluster.session import Session
from hawkes_dist.events.events import shard_of
from hawkes_dist.events.splits import Split
from hawkes_dist.io.sorted_parquet.order_check import UncheckedParquet
from hawkes_dist.options.read_options import ReadOptions
from tests.support.analyses import CASES, assert_alike, everything
from tests.support.definition import awkward, by_definition, small_model


class InShards(Analysis):
    def __init__(self, model, events, size):
        super().__init__(model, events)
        self.size, self.parts = size, shard_of(self.events).split(size)

    def run(self, action):
        class Shards:
            size = self.size

            def on_shards(_, task, items):
                return [task(*pair) for pair in zip(self.parts, items, strict=True)]

        return action(Shards())


@pytest.mark.filterwarnings("ignore:Tied times")
@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("case", CASES)
def test_any_cuts_give_the_results_of_one_sweep(case, seed, monkeypatch):
    model, events = case(seed)
    expected = everything(Analysis(model, events))
    batch = max(2 + seed, len(events) // 20)
    monkeypatch.setattr(aligned_model.AlignedModel, "batch_size", batch)
    assert_alike(everything(InShards(model, events, [1, 2, 3, 7][seed % 4])), expected)


@pytest.mark.parametrize("seed", range(12))
def test_a_score_on_shards_is_the_definitions(seed, monkeypatch):
    events, model = awkward(seed)
    monkeypatch.setattr(aligned_model.AlignedModel, "batch_size", 5)
    found = score_of(InShards(model, events, 4)).log_likelihood
    assert found == pytest.approx(float(by_definition(events, model)[0]), rel=1e-9)


def test_binned_residuals_give_scipys_statistics_and_the_sorted_tails(monkeypatch):
    monkeypatch.setattr(tallies, "_KS_BINS", 3000)
    truth = small_model()
    events, model = (
        hd.simulate(truth, events=20_000),
        hd.Model(truth.mu * 1.2, truth.alpha, truth.gamma),
    )
    analysis, residuals = (
        InShards(model, events, 3),
        hd.residuals(model, events)["residual"].to_numpy(),
    )
    binned, tails = tallies.tallied(
        analysis, lambda: tallies.BinnedKs(analysis.totals), lambda: tallies.QqTally([2])
    )
    exact = [stats.kstest(residuals[events.node == p], "expon").statistic for p in range(3)]
    shortfall = np.subtract(exact, list(binned.statistics()))
    assert min(exact) > 0.01 and -1e-12 < shortfall.min() and shortfall.max() < 0.002
    ranks = np.array([1, 2, 50, 1000])
    for row, own in enumerate([residuals, residuals[events.node == 2]]):
        np.testing.assert_allclose(tails.largest(row, ranks), np.sort(own)[-ranks], rtol=2e-3)


def stored_and_read(tmp_path, model):
    """Sequences whose order in the file is not that of their labels."""
    tables = [hd.simulate(model, 20 + 9 * s, seed=s).to_table() for s in range(6)]
    table = pa.concat_tables(
        t.append_column("sequence", pa.array([label] * len(t)))
        for t, label in zip(tables, "dbfaec", strict=True)
    )
    pq.write_table(table, file := tmp_path / "e.parquet", row_group_size=17)
    stored = UncheckedParquet.find([file], ReadOptions(sequence="sequence"))
    return (
        stored.confirmed(1, lambda task, items: list(map(task, items))),
        hd.read_events(file, sequence="sequence"),
    )


@pytest.mark.parametrize("by", ["time", "sequence"])
def test_stored_events_split_as_those_in_memory_do(by, tmp_path):
    model = small_model()
    stored, events = stored_and_read(tmp_path, model)
    first, rest = events.split(0.6, by=by)
    expected = (
        hd.score(model, first),
        hd.score(model, rest, history=first if by == "time" else None),
    )
    with Session.here() as session:
        parts = for_validation(stored, Split(0.6, by), session)
        for part, whole in zip(parts, expected, strict=True):
            assert asdict(score_of(Analysis(model, part, session))) == pytest.approx(asdict(whole))
    for count in (2, 5, 11):
        shards = [plan.load(None) for plan in parts[0].plans(count)]
        found = np.concatenate([shard.time for shard in shards])
        np.testing.assert_array_equal(np.sort(found), np.sort(first.time))


def test_a_stored_history_keeps_all_that_can_still_excite(tmp_path):
    model = hd.Model([0.5, 0.4], [[[0.3, 0.1], [0.2, 0.2]]], [60.0], nodes=[1, 0])
    stored, events = stored_and_read(tmp_path, model)
    with Session.here() as session:
        recent = as_history(Analysis(model, stored, session))
    assert len(recent) < len(events) / 2
    for label in "ad":
        found, expected = (
            hd.forecast(model, each, 0.01, sequence=label) for each in (recent, events)
        )
        np.testing.assert_allclose(found["expected"], expected["expected"], rtol=1e-12)
