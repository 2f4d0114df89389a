"""Models of every form with events for them, and every analysis of such a pair."""

from dataclasses import asdict

import numpy as np
import pyarrow as pa

import hawkes_dist as hd
from hawkes_dist.analysis import sequence_samples
from hawkes_dist.analysis.attribution import causes
from hawkes_dist.analysis.fitted_counts import counts_between
from hawkes_dist.analysis.intensities import total_excitation
from hawkes_dist.analysis.prediction.forecasting import forecast_of
from hawkes_dist.analysis.replay import replayed
from hawkes_dist.analysis.rescaling import exact_p_values, ks_tests
from hawkes_dist.analysis.residual_replay import with_residuals
from hawkes_dist.analysis.scoring import score_of
from tests.support.factored import with_factors
from tests.support.marked import drawn
from tests.support.products import ordinary, with_product


def plain(seed):
    events, model = ordinary(seed)
    return model, events


def factored(seed):
    model, events = plain(seed)
    return with_factors(model, seed)[0], events


def product(seed):
    model, events = plain(seed)
    return with_product(events, model, seed)[0], events


def conditioned(seed, marked=False):
    events, _ = drawn(seed, ["earlier", "first", None][seed % 3], marked, size=130)
    random, nodes = np.random.default_rng(seed), len(events.nodes)
    alpha = random.random((2, nodes, nodes)) / nodes / 3
    marks = {"marks": events.mark, "mark_exponent": [0.9, (-1) ** seed]} if marked else {}
    cycle = {"baseline": hd.Baseline("periodic", period=7, bins=2), "shape": [0.5, 1.5]}
    return hd.Model(random.random(nodes), alpha, [2, 0.05], **marks, **cycle), events


def marked(seed):
    return conditioned(seed, True)


def everything(analysis):
    events, end = analysis.events, analysis.events.ends.max()
    longest = int(np.diff(events._offsets).argmax())
    times = np.linspace(events.starts[longest], events.ends[longest], 9)
    residuals = with_residuals(analysis, lambda batches: [found.column() for found in batches])
    parents = replayed(analysis, lambda batches: [causes(b).table for b in batches], parents=True)
    tables = [
        pa.table({"residual": pa.concat_arrays([part for own in residuals for part in own])}),
        pa.concat_tables(part for own in parents for part in own),
        ks_tests(analysis, exact_p_values)[0],
        forecast_of(analysis, 2.0, 2, None, 5, 0.9, 0).table.select(["expected"]),
    ]
    found = {name: t[name].to_numpy().astype(float) for t in tables for name in t.column_names}
    return found | {
        "score": list(asdict(score_of(analysis)).values()),
        "counts": np.concatenate(
            counts_between(analysis, np.linspace(events.starts.min(), end, 6))
        ),
        "excitation": total_excitation(analysis, longest, times),
        "seen": sequence_samples.counts_until(analysis, longest, times),
        "marks": sequence_samples.largest_marks(analysis, longest, 5) if events._marked else 0,
    }


CASES = plain, factored, product, conditioned, marked


def assert_alike(found, expected):
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, rtol=1e-8, atol=1e-9, err_msg=name)
