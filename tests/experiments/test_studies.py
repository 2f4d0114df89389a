from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hawkes_dist as hd
from hawkes_dist.cluster.group import LocalGroup
from hawkes_dist.cluster.session import Session
from hawkes_dist.experiments import ablation, recovery, study, workloads
from tests.support.definition import assert_same, by_definition


@pytest.mark.parametrize("method", ablation._METHODS)
def test_every_reference_method_matches_the_definition(method):
    events, truth = workloads.make("districts", 301)
    model = workloads.dense(truth)
    assert_same(
        ablation.reference_row((method, events, model, "cpu"))[2],
        by_definition(events, model),
        model,
    )


@pytest.mark.parametrize(
    ("name", "words", "rows"),
    [
        ("scaling", ["study.events=[200,400]", "study.workers=[1]"], 3),
        ("ablation", ["study.events=[4200]"], 7),
        ("recovery_full", ["study.events=[3000]"], 3),
        ("recovery_paper", ["study.events=[3000]", "study.fits=[paper,selected]"], 3),
    ],
)
@pytest.mark.slow
def test_a_study_writes_its_table_and_figure(cli, name, words, rows):
    cli("fit", f"experiment={name}", "study.nodes=[5]", *words, "out=s")
    assert len(pd.read_csv("s/table.csv")) == rows and Path("s/figure.png").read_bytes().startswith(
        b"\x89PNG"
    )


@pytest.mark.parametrize(("head", "warmed_on"), [(1000, 400), (100, 100)])
def test_a_measured_pass_inherits_no_buffers_from_its_warm_up(monkeypatch, head, warmed_on):
    events, truth = workloads.make("districts", 400)
    load, sizes = LocalGroup.load, []
    monkeypatch.setattr(study, "_HEAD", head)
    monkeypatch.setattr(LocalGroup, "load", lambda g, e: sizes.append(len(e)) or load(g, e))
    with Session.here() as session:
        found = study.measured_pass(session, events, truth)[2]
    assert sizes == [warmed_on, 400]
    assert found[0] == pytest.approx(by_definition(events, truth)[0])


@pytest.mark.slow
def test_the_experiments_on_downloads(cli):
    random = np.random.default_rng(0)
    kinds = ["THEFT", "BATTERY", "ASSAULT", "BURGLARY", "ROBBERY", "ARSON"]
    dates = pd.Timestamp("2018-01-01") + pd.to_timedelta(random.integers(10**5, size=1200), "min")
    columns = {
        "Date": dates.strftime("%m/%d/%Y %I:%M:%S %p"),
        "District": random.integers(2, size=1200),
        "Primary Type": kinds * 200,
    }
    pd.DataFrame(columns).to_csv("crimes.csv")
    cli("fit", "experiment=chicago", "crimes.csv", "out=c", "report=false")
    assert pd.read_csv("c/table.csv")["events"].tolist() == [1200, 1000, *[200] * 5]
    for name in "ab":
        Path(f"{name}.txt").write_text("0,x\n1,y\n\n1;0,1,1,2,0,5\n2;1,3,0,4,1,9\n")
    cli("fit", "experiment=memetracker", "a.txt", "b.txt", "out=m", "report=false")
    assert pd.read_csv("m/table.csv")["files"].tolist() == ["a.txt"] * 2 + ["b.txt"] * 2


def test_the_papers_graph_is_weighted_to_its_log_likelihood():
    truth = recovery.as_published(50, 300_000, seed=0)
    assert hd.score(truth, hd.simulate(truth, events=300_000)).per_event == pytest.approx(
        -2.828, abs=0.1
    )
    assert len(np.unique(truth.alpha)) == 2
    assert (truth.alpha > 0).sum(1).max() > (truth.alpha > 0).sum(2).max()  # hubs are sources


def test_the_bound_is_the_spread_of_fits_that_know_the_graph():
    truth = workloads.bollobas(10, 0.6, seed=0)
    samples = [hd.simulate(truth, events=20_000, seed=seed) for seed in range(20)]
    found = [recovery.errors(hd.fit(each, mask=truth.edges()).model, truth) for each in samples]
    bound = recovery.least_errors(truth, samples[0])
    for part in ("mu", "alpha"):
        spread = np.sqrt(np.mean([row[part] ** 2 for row in found]))
        assert spread == pytest.approx(bound[part], rel=0.2)


@pytest.mark.parametrize(
    "word", ["study.graph=ring", "study.fits=[best]", "study.fits=[]", "study.nodes=[2]"]
)
def test_a_recovery_study_names_a_wrong_key(cli, word):
    assert word.partition("=")[0] in cli("fit", "experiment=recovery_paper", word, code=2)
