"""Each optimizer on standard problems, with no Hawkes process in sight."""

from typing import NamedTuple

import numpy as np
import pytest
import torch
from scipy.optimize import minimize, nnls, rosen, rosen_der

from hawkes_dist.optimize import lbfgs, trust_region
from hawkes_dist.optimize.adam import Adam
from hawkes_dist.optimize.block_quadratic import BlockQuadratic
from hawkes_dist.optimize.line_search import backtrack
from hawkes_dist.optimize.nonnegative_qp import QpStack


class Point(NamedTuple):
    x: np.ndarray
    loss: float


class Function:
    def __init__(self, value, slope, precondition=lambda vector: vector):
        self.value, self.slope, self.precondition = value, slope, precondition

    def position(self, point):
        return point.x

    def gradient(self, point):
        return self.slope(point.x)

    def preconditioner(self, point):
        return self.precondition

    def moved(self, point, step):
        return Point(point.x + step, self.value(point.x + step))

    def first_length(self, direction):
        return 1.0


def minimised(function, start, steps):
    point, history = Point(start, function.value(start)), lbfgs.History()
    for _ in range(steps):
        point = lbfgs.step(function, history, point, 1e-30) or point
    return point.x


def by_autograd(value):
    def slope(x):
        return torch.func.grad(value)(torch.tensor(x)).numpy()

    return Function(lambda x: float(value(torch.tensor(x))), slope)


def beale(x):
    return sum((c - x[0] + x[0] * x[1] ** n) ** 2 for n, c in enumerate([1.5, 2.25, 2.625], 1))


def powell(x):
    a, b, c, d = x
    return (a + 10 * b) ** 2 + 5 * (c - d) ** 2 + (b - 2 * c) ** 4 + 10 * (a - d) ** 4


def barrier(x):
    """Infinite outside its domain, as a likelihood is."""
    return (x - 0.01 * x.log()).sum() if (x > 0).all() else torch.tensor(np.inf)


@pytest.mark.parametrize(
    ("function", "start", "minimum", "steps", "error"),
    [
        (Function(rosen, rosen_der), [-1.2, 1], [1, 1], 1000, 1e-6),
        (Function(rosen, rosen_der), [0.5] * 20, [1] * 20, 300, 1e-6),
        (by_autograd(beale), [1, 1], [3, 0.5], 60, 1e-6),
        (by_autograd(powell), [3, -1, 0, 1], [0] * 4, 100, 1e-3),  # singular at its minimum
        (by_autograd(barrier), [1, 3], [0.01] * 2, 100, 1e-6),
    ],
    ids=["rosenbrock", "rosenbrock in 20", "beale", "powell", "barrier"],
)
def test_lbfgs_finds_the_known_minimum(function, start, minimum, steps, error):
    found = minimised(function, np.array(start, float), steps)
    np.testing.assert_allclose(found, minimum, atol=error)


@pytest.mark.parametrize("array", [np.asarray, torch.tensor])
def test_a_preconditioner_removes_bad_scaling(array):
    scales, start = array(np.geomspace(1, 1e8, 50)), array(np.ones(50))
    parts = lambda x: float(scales @ x**2) / 2, lambda x: scales * x
    assert abs(minimised(Function(*parts, lambda v: v / scales), start, 2)).max() < 1e-12
    assert abs(minimised(Function(*parts), start, 2)).max() > 0.1


def test_the_two_loops_apply_the_bfgs_inverse_of_the_kept_pairs():
    random = np.random.default_rng(0)
    root = random.normal(size=(9, 9))
    pairs = [(step, root @ root.T @ step) for step in random.normal(size=(8, 9))]
    history = lbfgs.History([*pairs, (np.ones(9), -np.ones(9))])  # the last curves down
    inverse = np.eye(9) * (pairs[-1][0] @ pairs[-1][1]) / (pairs[-1][1] @ pairs[-1][1])
    for step, change in pairs[-lbfgs.PAIRS_KEPT :]:
        projection = np.eye(9) - np.outer(step, change) / (step @ change)
        inverse = projection @ inverse @ projection.T + np.outer(step, step) / (step @ change)
    gradient = random.normal(size=9)
    np.testing.assert_allclose(history.direction(gradient, lambda v: v), -inverse @ gradient)


def test_the_line_search_finds_a_parabolas_vertex_and_gives_up_uphill():
    found = backtrack(lambda t: Point(t, (t - 0.3) ** 2), 0.09, -0.6, 1.0, 0.0)
    assert found.x == pytest.approx(0.3)
    assert backtrack(lambda t: Point(t, t), 0.0, -1.0, 1.0, 0.0) is None


def test_adam_follows_torchs_adam_on_rosenbrock():
    ours, adam = np.array([-1.2, 1.0]), Adam(np.zeros(2), np.zeros(2))
    theirs = torch.tensor(ours, requires_grad=True)
    optimizer = torch.optim.Adam([theirs], lr=0.02)
    for _ in range(300):
        ours = ours + adam.step(rosen_der(ours), 0.02)
        theirs.grad = torch.tensor(rosen_der(theirs.detach().numpy()))
        optimizer.step()
    np.testing.assert_allclose(ours, theirs.detach(), rtol=1e-9)


@pytest.mark.parametrize("seed", range(10))
def test_a_stack_of_programmes_agrees_with_nnls(seed):
    random = np.random.default_rng(seed)
    design, goal = random.random((6, 40, 15)) + 3, random.random((6, 40, 1)) * 9
    stack, room = (
        QpStack.of(np.arange(90).reshape(6, 15), design.mT @ design),
        random.random((6, 15)),
    )
    gradient = design.mT @ (design @ room[:, :, None] - goal)
    step = stack.minimise(gradient[:, :, 0], room, random.random((6, 15)) < 0.5)
    expected = [nnls(a, b[:, 0])[0] for a, b in zip(design, goal, strict=True)]
    np.testing.assert_allclose(room + step, expected, atol=1e-4)


@pytest.mark.parametrize("seed", range(5))
def test_repeated_block_steps_reach_scipys_bounded_minimum(seed):
    random = np.random.default_rng(seed)
    groups, shared = np.arange(12).reshape(3, 4), [12, 13]
    hessian = 0.1 * np.eye(14)
    for members in groups:
        rows = random.normal(size=(9, 6))
        hessian[np.ix_([*members, *shared], [*members, *shared])] += rows.T @ rows
    linear = 5 * random.normal(size=14)
    blocks = [QpStack.of(groups, np.array([hessian[np.ix_(each, each)] for each in groups]))]
    model = BlockQuadratic(blocks, hessian[12:, :12], hessian[12:, 12:])

    def value(x):
        return linear @ x + x @ hessian @ x / 2

    x = np.ones(14)
    for _ in range(8):
        gradient = linear + hessian @ x
        *step, change = model.step(gradient[:12], x[:12], gradient[12:], np.ones(2, bool), 1.0)
        assert change == pytest.approx(value(x + np.r_[*step]) - value(x), abs=1e-6)
        x = x + np.r_[*step]
    bounds = [(0, None)] * 12 + [(None, None)] * 2
    best = minimize(value, np.ones(14), bounds=bounds, options={"ftol": 1e-15, "gtol": 1e-10})
    np.testing.assert_allclose(x, best.x, atol=1e-4)
    assert (x[:12] < 1e-12).any()


def test_a_trust_step_is_newtons_inside_and_leaves_a_saddle():
    step = trust_region.step_within(np.diag([4.0, 0.1, -1.0]), np.array([1.0, 1.0, -0.01]), 0.5)
    np.testing.assert_allclose(step, [-0.25, -0.5, 0.5])
    radii = [trust_region.next_radius(0.6, 0.6, achieved, 1.0) for achieved in (0.1, 0.5, 0.9)]
    assert radii == pytest.approx([0.2, 0.6, 1.2])
