import numpy as np
import pytest
import torch
from scipy.optimize import minimize

import hawkes_dist as hd
from hawkes_dist.regression import newton, rows
from hawkes_dist.scan.device import HOST
from hawkes_dist.scan.gpu.torch_device import TorchDevice
from tests.support.shards import device_for
from tests.support.split_group import SplitGroup


def holding(design, shards, device=HOST):
    """In two blocks of columns."""
    group = SplitGroup(hd.Events.from_arrays([1.0]), shards, device)
    for space, part in zip(group.spaces, np.array_split(design, shards), strict=True):
        rows.keep(space, "a", part[:, :4].T)
        rows.keep(space, "b", part[:, 4:].T)
    return group


def drawn(seed):
    random = np.random.default_rng(seed)
    design = np.c_[np.ones(300), random.exponential(size=(300, 14)) ** 3]
    design[:, -1] = design[:, -2] if seed % 2 else 0  # equal columns, or an empty one
    cost = np.maximum(design.sum(axis=0), 1) * np.r_[1, random.uniform(0.6, 1.2, 14)]
    return design, newton.Problem(("a", "b"), cost * (np.arange(15) != 2), np.eye(15)[0])


@pytest.mark.parametrize("on_torch", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_the_maximum_is_scipys(seed, on_torch):
    design, problem = drawn(seed)
    expected = minimize(
        lambda w: (
            problem.cost @ w - np.log(design @ w).sum(),
            problem.cost - design.T @ (1 / (design @ w)),
        ),
        problem.start,
        jac=True,
        bounds=[(1e-12 * (n == 0), None if n != 2 else 0) for n in range(15)],
        options={"ftol": 1e-15, "maxiter": 5000},
    )
    device = TorchDevice(device_for("torch")) if on_torch else HOST
    group = holding(design, 1 + seed, device)
    (found,) = newton.solve(group, [problem])
    assert torch.is_tensor(group.spaces[0].kept["a"]) == on_torch
    assert found.log_likelihood == pytest.approx(-expected.fun, abs=2e-4)
    assert found.weights.min() == found.weights[2] == 0 and np.count_nonzero(found.weights) > 2


def test_standard_errors_are_those_of_autograds_hessian():
    design, problem = drawn(0)
    group = holding(design, 2)
    (best,) = newton.solve(group, [problem])
    hessian = torch.func.hessian(lambda w: -torch.log(torch.tensor(design) @ w).sum())
    information = hessian(torch.tensor(best.weights)).numpy()
    (found,) = newton.standard_errors(group, [(best, np.arange(14))])
    for column in range(14):
        used = np.union1d(np.flatnonzero(best.weights), [column])
        variances = np.diag(np.linalg.inv(information[np.ix_(used, used)]))
        assert found[column] ** 2 == pytest.approx(variances[used == column][0], rel=1e-6)
