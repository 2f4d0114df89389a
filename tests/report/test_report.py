import html
import json
import re
import shutil
import subprocess
from functools import cache

import numpy as np
import pytest

import hawkes_dist as hd
from hawkes_dist.report.style import literal
from tests.support.definition import small_model

LABELS = ["<script>document.title='run'</script>", r"$x$ $\broken{$", "_東京"]


@cache
def simulated():
    return hd.simulate(small_model(nodes=LABELS, unit="hour"), events=1500)


@pytest.fixture(scope="module")
def fit():
    return hd.fit(simulated(), baseline=hd.Baseline("periodic", bins=4))


@pytest.fixture
def geojson(tmp_path):
    rings = [[[x, 40], [x + 1, 40], [x + 1, 41], [x, 40]] for x in range(4)]
    features = [
        {
            "properties": {"size": 1, "name": name},
            "geometry": {"type": "Polygon", "coordinates": [ring]},
        }
        for name, ring in zip([*LABELS[::-1], "elsewhere"], rings, strict=True)
    ]
    (tmp_path / "areas.json").write_text(json.dumps({"features": features}))
    return tmp_path / "areas.json"


def test_figures_show_the_model_the_right_way_round(fit, geojson):
    figures = hd.figures(fit, simulated(), geojson=geojson, map_nodes=LABELS[:1])
    assert set(figures) == {
        "matrix",
        "edges",
        "network",
        "map",
        "kernels",
        "baselines",
        "counts",
        "qq",
        "intensity",
        "forecast",
        "convergence",
    }
    axes = figures["matrix"].axes[0]
    assert axes.get_xlabel().startswith("source") and axes.get_ylabel().startswith("target")
    np.testing.assert_array_equal(axes.images[0].get_array(), fit.model.alpha[0])
    assert figures["map"].axes[0].collections[0].get_array().tolist() == [
        *fit.model.alpha[0, ::-1, 0],
        None,
    ]
    with pytest.raises(hd.InputError, match="geojson_key"):
        hd.figures(fit, geojson=geojson, geojson_key="size")


def test_the_map_prefers_a_busy_source_to_a_rare_one_with_a_large_alpha(geojson):
    alpha = [[[0, 0.1, 0.8], [0.2, 0, 0], [0, 0, 0]]]
    model = hd.Model([5, 5, 0.001], alpha, [1], LABELS)
    titles = [axes.get_title() for axes in hd.figures(model, geojson=geojson)["map"].axes[:2]]
    assert titles == [f"Source: {literal(label)}" for label in LABELS[:2]]


@pytest.mark.slow
def test_labels_stay_text_in_a_browser(fit, geojson, tmp_path):
    hd.write_report(page := tmp_path / "report.html", fit, simulated(), geojson=geojson)
    assert not re.search(r"<script|https?://", page.read_text())
    if not (browser := shutil.which("chromium")):
        pytest.skip("Chromium is not installed")
    # Without the page's policy, so that it is the escaping that is tested.
    page.write_text(re.sub("<meta http-equiv.*", "", page.read_text()))
    flags = (
        "--headless",
        "--no-sandbox",
        "--disable-gpu",
        "--disable-background-networking",
        f"--user-data-dir={tmp_path}/profile",
    )
    dom = subprocess.run(
        [browser, *flags, "--dump-dom", page.as_uri()], capture_output=True, text=True, timeout=90
    ).stdout
    assert "<title>Hawkes process report</title>" in dom
    assert set(LABELS) <= {html.unescape(cell) for cell in re.findall("<td>([^<]*)</td>", dom)}


@pytest.mark.parametrize("nodes", [1, 2000])
@pytest.mark.slow
def test_any_size_makes_a_small_page(nodes, tmp_path):
    model = hd.Model(
        np.ones(nodes), 0.2 * (np.random.default_rng(0).random((1, nodes, nodes)) < 1e-3), [1]
    )
    hd.write_report(tmp_path / "report.html", model)
    assert 1e4 < (tmp_path / "report.html").stat().st_size < 2e6
