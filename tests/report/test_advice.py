"""What a report says of its residuals, and the words in which it gives advice."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import hawkes_dist as hd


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
