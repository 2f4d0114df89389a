"""Masks that name kernels, and masks that are arrays."""

import numpy as np
import pytest

import hawkes_dist as hd

pytestmark = pytest.mark.filterwarnings("ignore::hawkes_dist.FitWarning")
ALPHA = np.array([[[0.3, 0], [0, 0.2]], [[0, 0], [0.4, 0]]])


@pytest.fixture(scope="module")
def events():
    return hd.simulate(hd.Model([0.3, 0.2], ALPHA, [5, 0.5]), 4000, 0)


@pytest.mark.parametrize(
    "options", [{}, {"penalty": "auto"}, {"solver": "adam", "epochs": 30}], ids=str
)
def test_each_kernel_keeps_to_its_own_edges(events, options):
    mask = {"source": [0, 1, 0], "target": [0, 1, 1], "kernel": [1, 1, 0]}
    model = hd.fit(events, mask=mask, decays=[0.5, 5], **options).model
    assert ((model.alpha > 0) == (ALPHA[::-1] > 0)).all()
    assert model.gamma[0] < model.gamma[1]


def test_a_models_edges_are_a_mask(events):
    mask = hd.Model([0.3, 0.2], ALPHA, [5, 0.5]).edges()
    by_table, by_array = (hd.fit(events, mask=each).model for each in (mask, ALPHA > 0))
    assert ((by_table.alpha > 0) == (ALPHA > 0)).all()
    assert by_table.alpha == pytest.approx(ALPHA, abs=0.06)
    assert by_array.alpha == pytest.approx(by_table.alpha)


@pytest.mark.parametrize("form", [np.array, list])
def test_a_boolean_array_is_target_by_source(events, form):
    fit = hd.fit(events, mask=form([[False, False], [True, False]]))
    assert fit.model.alpha[0].nonzero() == (1, 0)
    assert fit.log_likelihood == hd.fit(events, mask=[(0, 1)]).log_likelihood


@pytest.mark.parametrize(
    ("mask", "message"),
    [
        (np.ones((3, 3), bool), r"shape \(2, 2\)"),
        ({"source": [0], "target": [0], "kernel": [2]}, "names kernel 2"),
        ({"source": [0], "target": [0], "kernel": ["fast"]}, "Number them from 0"),
    ],
)
def test_a_mask_that_cannot_fit_is_refused(events, mask, message):
    with pytest.raises(hd.InputError, match=message):
        hd.fit(events, mask=mask, kernels=2)


def test_text_is_no_switch():
    with pytest.raises(hd.InputError, match="diagonal"):
        hd.Penalty(l1=0.1, diagonal="false")
    assert hd.Penalty(l1=0.1, diagonal=1).diagonal is True
