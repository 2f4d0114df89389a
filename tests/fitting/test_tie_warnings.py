"""What a fit says of tied and rounded times."""

import numpy as np
import pytest

import hawkes_dist as hd


def dated(minutes, **options):
    return hd.Events.from_arrays(np.datetime64("2024-01-01T00:00") + minutes, **options)


def minutes(share_on_the_hour):
    random = np.random.default_rng(0)
    drawn = random.integers(0, 6000, 3000)
    return np.where(random.random(3000) < share_on_the_hour, drawn // 60 * 60, drawn)


def about_ties(events):
    return next(each for each in hd.fit(events).warnings if "share their time" in each)


@pytest.mark.parametrize("options", [{}, {"start": "2024-01-02", "condition_on": "earlier"}])
def test_the_tied_share_is_of_all_the_events(options):
    counts = np.unique(minutes(0), return_counts=True)[1]
    share = counts[counts > 1].sum() / 3000
    assert about_ties(dated(minutes(0), **options)).startswith(f"{share:.0%} of")


def test_jitter_is_advised_only_where_times_were_rounded_alike():
    assert "try ties=jitter" in about_ties(dated(minutes(0)))
    heaped = about_ties(dated(minutes(0.3)))
    assert f"{np.mean(minutes(0.3) % 60 == 0):.0%} fall on a whole hour" in heaped
    assert "ties=jitter" not in heaped


def test_jittered_heaps_are_named_as_the_cause_of_a_quick_kernel():
    assert "do not jitter" in " ".join(hd.fit(dated(minutes(0.3), ties="jitter")).warnings)


@pytest.mark.parametrize(("share_on_the_hour", "jitter_helps"), [(0, True), (0.3, False)])
def test_the_ks_test_gives_the_same_advice_as_the_fit(share_on_the_hour, jitter_helps):
    events = dated(minutes(share_on_the_hour))
    model = hd.fit(events).model
    with pytest.warns(hd.FitWarning, match="KS test unreliable") as said:
        hd.goodness_of_fit(model, events)
    assert ("ties=jitter" in str(said[0].message)) == jitter_helps
