"""What a report says of its residuals, and the words in which it gives advice."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import hawkes_dist as hd
from tests.support.definition import small_model


@pytest.mark.slow
def test_a_commands_report_names_keys_and_pythons_names_arguments(cli):
    time = np.random.default_rng(0).integers(0, 1000, 1000)
    pq.write_table(pa.table({"time": time, "node": time % 2}), "e.parquet")
    cli("fit", "e.parquet", "out=run")
    cli("report", "run", "out=again.html")
    events = hd.read_events("e.parquet")
    hd.write_report("python.html", hd.fit(events), events)
    for page in ("run/report.html", "again.html"):
        text = Path(page).read_text()
        assert text.count(" data.ties=jitter") >= 2
        assert " ties=" not in text
    assert "data.ties" not in Path("python.html").read_text()


@pytest.mark.slow
def test_the_report_gives_the_ks_tests_result(tmp_path):
    def page(model, events):
        hd.write_report(tmp_path / "report.html", model, events)
        return (tmp_path / "report.html").read_text()

    truth = small_model()
    events = hd.simulate(truth, events=3000)
    right = page(truth, events)
    assert "pass a KS test at the 1% level on 3 of 3 nodes." in right
    assert "misses something" not in right
    wrong = page(hd.Model(5 * truth.mu, truth.alpha, truth.gamma), events)
    assert "fail a KS test at the 1% level on 3 of 3 nodes, so the model misses something" in wrong
    assert "than chance" not in wrong
    alone = hd.Model([0.5], [[[0.4]]], [1.0])
    assert "pass a KS test at the 1% level." in page(alone, hd.simulate(alone, events=1000))
    many = hd.Model(np.ones(40), np.zeros((1, 40, 40)), [1.0])
    one_wrong = hd.Model(np.r_[5.0, np.ones(39)], many.alpha, many.gamma)
    assert "of 40 nodes, which is no more than chance" in page(
        one_wrong, hd.simulate(many, events=4000)
    )
    tied = hd.Events.from_arrays(np.round(events.time), events.node)
    assert "Too many times are tied for a KS test" in page(truth, tied)
