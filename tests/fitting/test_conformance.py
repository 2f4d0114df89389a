"""Every component's gradient and EM step, and every solver on every problem that it accepts."""

import math
from functools import cache

import numpy as np
import pytest
from scipy.optimize import minimize

import hawkes_dist as hd
from hawkes_dist.fitting.results import Checkpoint, Stop
from hawkes_dist.fitting.solvers.adam import Adam
from hawkes_dist.fitting.solvers.by_target import ByTarget
from hawkes_dist.fitting.solvers.em import Em
from hawkes_dist.fitting.solvers.lbfgs import Lbfgs
from hawkes_dist.fitting.solvers.newton import Newton
from hawkes_dist.fitting.solvers.preconditioner import preconditioner_at
from hawkes_dist.fitting.solvers.schedule import Schedule
from hawkes_dist.fitting.stages import first_iterates
from hawkes_dist.fitting.stages.journal import Journal
from tests.support.objectives import objective_of

PENALTY = hd.Penalty(l1=0.01, l2=0.02)
COVARIATES = {"time": [0, 30, 60], "node": [None, 1, 2], "heat": [1, 3, -2]}
TWO, MASK = {"decays": [6.0, 0.4]}, [(0, 0), (0, 1), (1, 1), (2, 0)]
PROBLEMS = {
    "one kernel": {},
    "two kernels": TWO,
    "fixed decays": TWO | {"learn_decays": False},
    "penalty": {"penalty": PENALTY},
    "nuclear norm": {"penalty": hd.Penalty(l1=0.01, l2=0.02, nuclear=0.003)},
    "mask": {"mask": MASK},
    **{
        name: {"baseline": name}
        for name in ("periodic:7:3", "periodic:7:3:shared", "fourier:7:1", "fourier:7:1:shared")
    },
    "product": {"baseline": ["periodic:7:3", "fourier:20:1", "trend:3"], "covariates": COVARIATES},
    "levels": {"components": "sequence_levels"},
    "levels in a product": {"components": "sequence_levels", "baseline": ["age:3", "trend:3"]},
    "low rank": {"rank": 1},
    "low rank, penalty": {"rank": 1, "penalty": PENALTY},
    "low rank, every penalty": {"rank": 1, "penalty": hd.Penalty(l1=0.01, l2=0.1, diagonal=True)},
    "low rank on a mask": {"rank": 1, "mask": MASK},
    "low rank beside edges": {"rank": 1, "penalty": "auto", "baseline": ["age:3"]},
    "shared shape": TWO | {"kernel_shape": "shared", "penalty": PENALTY},
    "power law": {"kernel_shape": "power_law"},
    "marks": {"marked": True},
    "fixed marks": {"marked": True, "mark_exponent": 0.3},
    "a mark exponent each": TWO | {"marked": True, "mark_exponent": "each"},
}
# Shrinkage makes a local minimum of every edge's zero, so solvers need not agree on it.
FORMS = PROBLEMS | {
    "shrinkage": TWO | {"kernel_shape": "shared", "rank": 2, "penalty": "auto", "shrinkage": 2}
}
SOLVERS = {
    Em: lambda *_: Em(steps_left=30),
    Lbfgs: lambda *_: Lbfgs(),
    Newton: lambda *_: Newton(),
    ByTarget: lambda *_: ByTarget(),
    Adam: lambda *_: Adam(epochs=200, learning_rate=0.1),
    Schedule: lambda objective, x: Schedule(objective, x, em_steps=8, by_target=False),
}


@cache
def simulated(marked):
    alpha = np.array([[0.25, 0.1, 0.1], [0.15, 0.2, 0.0], [0.0, 0.1, 0.15]])
    marks = np.random.default_rng(0).exponential(size=100)
    model = hd.Model([0.5, 0.3, 0.4], [alpha, alpha.T], [6, 0.4], marks=marks, mark_exponent=0.3)
    events = hd.simulate(model, events=1500)
    sequence, time = np.divmod(events.time, 80)
    mark = events.mark if marked else None
    return hd.Events.from_arrays(time, events.node, sequence.astype(int), 0, mark=mark)


def started(name):
    options = dict(FORMS[name])
    objective = objective_of(simulated(options.pop("marked", False)), **options)
    gamma = np.array(options.get("decays", [3.0]))
    slices = 1 if "kernel_shape" in options else len(gamma)
    x = objective.cold_start(gamma, objective.allowed.every(slices))
    if options.get("penalty") == "auto":
        x = first_iterates.with_factors_beside_edges(objective, x)
    elif "rank" in options:
        x = first_iterates.factored(objective, x)
    if "spreads" in x:  # so that the nodes have shapes of their own
        x = x.updated(spreads=x["spreads"] + 0.5)
    return objective.on_edges(x.edges), x


@pytest.mark.parametrize("name", FORMS)
def test_the_gradient_is_that_of_the_loss_and_the_preconditioner_is_positive(name):
    (objective, x), random = started(name), np.random.default_rng(0)
    size = len(objective.vector(x))
    point = objective.evaluate(objective.moved(x, random.random(size) / 2))

    def loss(step):
        return objective.evaluate(objective.moved(point.x, step)).loss

    slopes = np.array([(loss(h) - loss(-h)) / 2e-5 for h in 1e-5 * np.eye(size)])
    if name == "fixed marks":
        slopes[-2] = 0
    np.testing.assert_allclose(objective.gradient(point), slopes, atol=2e-6, rtol=1e-6)
    inverse = np.array(list(map(preconditioner_at(objective, point), np.eye(size))))
    np.testing.assert_allclose(inverse, inverse.T, atol=1e-7 * np.abs(inverse).max())
    assert np.linalg.eigvalsh(inverse).min() > 0


def solved(objective, x, solver, resumed=None):
    journal = Journal(objective.passes, resumed or Checkpoint())
    steps, checkpoints = journal.solve("it", objective, x, solver), []
    try:
        while next(steps):
            checkpoints.append(journal.checkpoint())
    except StopIteration as end:
        return end.value, checkpoints


@cache
def least_loss(name):
    """By SciPy's L-BFGS, from a start that is near enough for it."""
    objective, x = started(name)
    x = solved(objective, x, Em(steps_left=5))[0].x

    def function(step):
        point = objective.evaluate(objective.moved(x, step))
        if name == "low rank beside edges":  # whose steps curve, so that the gradient needs a chain
            return point.loss, objective.gradient(point) * stretch(objective, x, step)
        return point.loss, objective.gradient(point)

    options = {"ftol": 1e-14, "gtol": 1e-6, "maxcor": 60}
    return minimize(
        function, 0 * objective.vector(x), jac=True, method="L-BFGS-B", options=options
    ).fun


def stretch(objective, x, step):
    ahead, behind = (objective.vector(objective.moved(x, step + h)) for h in (1e-6, -1e-6))
    return (ahead - behind) / 2e-6


def accepted():
    """The cases are fixed here, so that a solver cannot pass by refusing them."""
    convex = ["one kernel", "fixed decays", "penalty", "mask", "periodic:7:3", "fixed marks"]
    some = {ByTarget: convex, Newton: [*convex, "two kernels"]}
    return [(kind, name, name in some.get(kind, PROBLEMS)) for kind in SOLVERS for name in PROBLEMS]


@pytest.mark.parametrize(("kind", "name", "applies"), accepted())
def test_a_solver_reaches_the_optimum_of_each_problem_that_it_accepts(kind, name, applies):
    objective, x = started(name)
    assert (kind.cost(objective, x) < math.inf) == applies
    if not applies:
        return
    first, (best, _) = objective.evaluate(x).loss, solved(objective, x, SOLVERS[kind](objective, x))
    left = best.loss - least_loss(name)
    if kind in (Em, Adam):  # which promise only progress
        assert -1e-3 < left < (0.95 if kind is Em else 0.02) * (first - least_loss(name))
    else:
        assert best.stop is Stop.CONVERGED and abs(left) < 1e-3


@pytest.mark.parametrize("kind", [Lbfgs, Newton, Adam, Schedule])
def test_a_solver_goes_on_from_its_record_by_the_same_steps(kind):
    objective, x = started("two kernels")
    whole, checkpoints = solved(objective, x, SOLVERS[kind](objective, x))
    middle = len(checkpoints) // 2
    again, later = solved(objective, x, SOLVERS[kind](objective, x), checkpoints[middle])
    assert len(later) == len(checkpoints) - middle - 1
    assert again.loss == pytest.approx(whole.loss, abs=1e-8)
