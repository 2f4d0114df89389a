"""Expected counts ahead, from the linear equation that the mean of the process obeys.

The mean intensity is m = α·γ·S + mixing·z, where S is the mean of the carry's `decayed` and z is
the base rates' state. Then S' = m - γ·S, z' = D·z, and the count so far grows at m. A low-rank part
adds U·γ·Z to m, where Z = Vᵀ·S, so that Z' = Vᵀ·m - γ·Z. With y = (S, Z, z, the counts), summed
over the sequences, all of that is

    y' = (feeding·mean + rest)·y,

where `mean` gives m from y, and `feeding` passes it on.
"""

from __future__ import annotations

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from hawkes_dist.model.alignment import edge_parts
from hawkes_dist.model.baselines.rates import Forcing
from hawkes_dist.scan.backend import Parameters
from hawkes_dist.scan.factors import Factors


class _System(NamedTuple):
    feeding: Any
    mean: Any
    rest: Any
    fastest: float

    def times(self, state: np.ndarray) -> np.ndarray:
        return self.feeding @ (self.mean @ state) + self.rest @ state

    def transposed_times(self, state: np.ndarray) -> np.ndarray:
        return self.mean.T @ (self.feeding.T @ state) + self.rest.T @ state


def expected_counts(at: Parameters, decayed: np.ndarray, forcing: Forcing) -> np.ndarray:
    """By node, up to the last cut, after a history that leaves `decayed`."""
    kernels, nodes = decayed.shape
    factors = at.factors or Factors(*np.zeros((2, kernels, nodes, 0)))
    system = _system(at, factors, forcing)
    left = np.r_[decayed.ravel(), (decayed[:, None] @ factors.sources).ravel()]
    state = np.r_[left, np.zeros(forcing.mixing.shape[1] + nodes)]
    known: dict[str, np.ndarray] = {}
    for start, end in pairwise(forcing.cuts):
        state[len(left) : -nodes] = forcing.state(start, end)
        state = _advanced(system, state, end - start, known)
    return state[-nodes:]


def _system(at: Parameters, factors: Factors, forcing: Forcing) -> _System:
    from scipy import sparse

    (kernels, nodes, rank), states = factors.targets.shape, forcing.mixing.shape[1]
    kernel, target, source = edge_parts(at)
    edges = at.alpha * at.gamma[kernel], (target, kernel * nodes + source)
    columns = [
        sparse.csr_array(edges, (nodes, kernels * nodes)),
        np.hstack(factors.targets * at.gamma[:, None, None]),
        forcing.mixing,
        (nodes, nodes),
    ]
    identity = sparse.eye_array(nodes)
    rows = [*[identity] * kernels, np.hstack(factors.sources).T, (states, nodes), identity]
    decays = np.r_[np.repeat(at.gamma, nodes), np.repeat(at.gamma, rank)]
    rest = sparse.lil_array(sparse.diags_array(np.r_[-decays, np.zeros(states + nodes)]))
    for row, column, value in forcing.dynamics:
        rest[len(decays) + row, len(decays) + column] = value
    return _System(
        sparse.vstack(list(map(sparse.csr_array, rows)), "csr"),
        sparse.hstack(list(map(sparse.csr_array, columns)), "csr"),
        rest.tocsr(),
        at.gamma.max(),
    )


def _advanced(
    system: _System, state: np.ndarray, span: float, known: dict[str, np.ndarray]
) -> np.ndarray:
    """Products cost more the stiffer the system; squaring the whole matrix does not."""
    from scipy import linalg
    from scipy.sparse.linalg import LinearOperator, expm_multiply

    size, key = len(state), f"{span:.10e}"
    entries = system.feeding.nnz + system.mean.nnz + size
    if size**3 / 20 < (entries + 2e4) * (10 + system.fastest * span):
        if key not in known:
            known.clear()
            known[key] = linalg.expm((system.feeding @ system.mean + system.rest).toarray() * span)
        return known[key] @ state
    operator = LinearOperator((size, size), system.times, system.transposed_times, dtype=float)
    trace = system.feeding.multiply(system.mean.T).sum() + system.rest.trace()
    return expm_multiply(operator * span, state, traceA=trace * span)
