"""Events that are too many to read are analysed where they are, with the same results."""

import json
import re
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pyarrow.csv
import pyarrow.parquet as pq
import pytest

import hawkes_dist as hd
from hawkes_dist.analysis.subsets import as_history
from tests.support.definition import small_model

COMMANDS = {
    "score": (),
    "residuals": (),
    "attribute": (),
    "forecast": ("horizon=3", "simulations=20"),
    "edges": (),
}


@pytest.fixture(autouse=True)
def events_file(tmp_path):
    events = hd.simulate(small_model(), events=1500)
    pq.write_table(events.to_table(), tmp_path / "e.parquet", row_group_size=400)


@pytest.fixture
def too_many(monkeypatch):
    """From when this is called, 100 events are the most that the driver reads."""

    def limit():
        monkeypatch.setattr("hawkes_dist.io.sorted_parquet.shard_plans.IN_MEMORY", 100)
        monkeypatch.setattr("hawkes_dist.analysis.aligned_model.BATCH", 256)
        monkeypatch.setattr("hawkes_dist.cli.sources.read", None)

    return limit


def assert_same_table(found, expected):
    assert found.column_names == expected.column_names
    for name in found.column_names:
        if pyarrow.types.is_floating(found[name].type):
            np.testing.assert_allclose(found[name], expected[name], 1e-6, 1e-10, err_msg=name)
        else:
            assert found[name] == expected[name], name


@pytest.mark.slow
def test_every_command_gives_what_it_gives_in_memory(cli, too_many):
    for run in ("read", "stored"):
        cli("fit", "e.parquet", "validation=0.2", f"report={run == 'stored'}", f"out={run}")
        for name, words in COMMANDS.items():
            cli(name, "read", *words, f"out={run}/{name}.csv")
        too_many()
    for name in COMMANDS:
        assert_same_table(
            *(pyarrow.csv.read_csv(f"{run}/{name}.csv") for run in ("stored", "read"))
        )
    found, expected = (
        json.loads(Path(run, "summary.json").read_text()) for run in ("stored", "read")
    )
    assert found["validation"] == pytest.approx(expected["validation"], rel=1e-5)
    sections = re.findall(r'<h2 id="(\w+)"', Path("stored/report.html").read_text())
    assert {"counts", "qq", "intensity", "forecast"} <= set(sections)


def test_a_stored_history_excites_what_is_scored(cli, too_many):
    table = pq.read_table("e.parquet")
    pq.write_table(table[:1400], "before.parquet")
    pq.write_table(table[1400:], "after.parquet")
    small_model().save("model")
    words = "score", "model", "after.parquet", "history=before.parquet"
    cli(*words, "out=read.csv")
    too_many()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("hawkes_dist.cli.sources.read", hd.io.read.read)
        patch.setattr("hawkes_dist.cli.task.as_history", cut := Mock(wraps=as_history))
        cli(*words, "out=stored.csv")
    cut.assert_called_once()
    assert_same_table(*map(pyarrow.csv.read_csv, ("stored.csv", "read.csv")))


def test_rows_go_to_a_folder_of_parts(cli):
    small_model().save("model")
    words = "residuals", "model", "e.parquet", "out=rows/"
    cli(*words)
    assert "exists" in cli(*words, code=2)
    part = Path(f"rows/rows-{0:013d}.parquet")
    Path("rows/rows-0000000000777.parquet").write_bytes(part.read_bytes())  # of another worker
    cli(*words, "overwrite=true")
    assert sorted(p.name for p in Path("rows").iterdir()) == ["_SUCCESS", f"rows-{0:013d}.parquet"]
    expected = hd.residuals(small_model(), hd.read_events("e.parquet"))["residual"]
    np.testing.assert_allclose(pq.read_table("rows")["residual"], expected)
    assert "holds other things" in cli(*words[:-1], "out=model/", "overwrite=true", code=2)
    Path("rows/rows-2024.csv").write_text("mine")
    assert "holds other things" in cli(*words, "overwrite=true", code=2)
