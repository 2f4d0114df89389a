"""Adam as the paper's library runs it."""

import numpy as np
import pytest
import torch
from torch.nn.functional import softplus

import hawkes_dist as hd
from tests.support.definition import log_likelihood, small_model

RECIPE = {"solver": "adam", "adam_coordinates": "softplus"}


@pytest.fixture(scope="module")
def events():
    return hd.simulate(small_model(), events=250)


@pytest.mark.parametrize("backend", ["cpu", "torch"])
@pytest.mark.parametrize("learned", [True, False])
def test_it_takes_the_steps_of_torchs_adam_on_the_definition(events, learned, backend):
    options = {"decays": [3.0, 0.4], "learn_decays": learned, "backend": backend}
    fit = hd.fit(events, penalty=hd.Penalty(l1=0.1, hinge=0.05), epochs=30, **options, **RECIPE)
    random = np.random.default_rng(0)
    start = random.uniform(0, 0.1, 3), random.uniform(0.01, 0.1, (2, 3, 3)), [3.0, 0.4]
    free = [torch.tensor(np.log(np.expm1(each)), requires_grad=True) for each in start]
    optimizer = torch.optim.Adam(free if learned else free[:2], lr=0.05)
    for _ in range(30):
        optimizer.zero_grad()
        mu, alpha, gamma = map(softplus, free)
        paying = alpha * (alpha < 0.05) * (1 - torch.eye(3))
        (0.1 * paying.sum() - log_likelihood(events, mu, alpha, gamma) / len(events)).backward()
        optimizer.step()
    for found, expected in zip((fit.model.mu, fit.model.alpha, fit.model.gamma), free, strict=True):
        np.testing.assert_allclose(found, softplus(expected).detach(), rtol=1e-6)


def test_a_mask_is_kept_and_a_large_decay_does_not_overflow(events):
    fit = hd.fit(events, decays=[2000.0], mask=[(0, 1), (2, 2)], epochs=5, **RECIPE)
    assert np.count_nonzero(fit.model.alpha) == 2 and np.isfinite(fit.log_likelihood)


@pytest.mark.parametrize(
    "options",
    [
        {"solver": "auto"},
        {"auto": True},
        {"rank": 1},
        {"kernel_shape": "shared"},
        {"baseline": "trend"},
        {"baseline": "zero"},
    ],
)
def test_other_models_are_refused(events, options):
    if options.get("baseline") == "zero":
        events = hd.Events.from_arrays(events.time, events.node, condition_on="first")
    with pytest.raises(hd.InputError, match="adam_coordinates=softplus"):
        hd.fit(events, **RECIPE | options)


def test_a_checkpoint_does_not_resume_in_other_coordinates(cli):
    words = "fit", "experiment=demo", "synthetic.events=300", "cluster.workers=1", "report=false"
    words += "solver.epochs=5", "checkpoint_seconds=0", "out=run"
    cli(*words, "solver=paper")
    assert "differing: solver" in cli(*words, "solver=adam", "resume=true", code=2)
