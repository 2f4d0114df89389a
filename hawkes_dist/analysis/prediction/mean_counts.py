"""Expected counts ahead, from the linear equation that the mean of the process obeys.

The mean intensity is m = α·γ·S + mixing·z, where S is the mean of the carry's `decayed` and z is
the base rates' state. Then S' = m - γ·S, z' = D·z, and the count so far grows at m. A low-rank part
adds U·γ·Z to m, where Z = Vᵀ·S, so that Z' = Vᵀ·m - γ·Z. With y = (S, Z, z, the counts), summed
over the sequences, all of that is

    y' = (feeding·mean + rest)·y,

where `mean` gives m from y, and `feeding` passes it on.
"""

from __future__ import annotations

import math
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from hawkes_dist.model.baselines.rates import Forcing
from hawkes_dist.scan.backend import Parameters
from hawkes_dist.scan.factors import Factors

_STIFF = 5000.0  # the fastest decay times a span, from which implicit steps cost less than products
_LATER_HALVINGS = 3  # after the first span, the history's fast transients have died


class _System(NamedTuple):
    feeding: Any
    mean: Any
    rest: Any
    fastest: float

    def times(self, state: np.ndarray) -> np.ndarray:
        return self.feeding @ (self.mean @ state) + self.rest @ state

    def transposed_times(self, state: np.ndarray) -> np.ndarray:
        return self.mean.T @ (self.feeding.T @ state) + self.rest.T @ state


def expected_counts(
    at: Parameters, decayed: np.ndarray, forcing: Forcing, ends: np.ndarray
) -> np.ndarray:
    """As [end, node], up to some rising delays, after a history that leaves `decayed`."""
    kernels, nodes = decayed.shape
    factors = at.factors or Factors(*np.zeros((2, kernels, nodes, 0)))
    system = _system(at, factors, forcing)
    left = np.r_[decayed.ravel(), (decayed[:, None] @ factors.sources).ravel()]
    state = np.r_[left, np.zeros(forcing.mixing.shape[1] + nodes)]
    known: dict[str, np.ndarray] = {}
    cuts = forcing.cuts[
        np.abs(forcing.cuts - ends[np.searchsorted(ends, forcing.cuts * (1 - 1e-9))])
        > 1e-9 * ends[-1]
    ]
    counts = []
    for start, end in pairwise(np.union1d(cuts, ends)):
        state[len(left) : -nodes] = forcing.state(start, end)
        state = _advanced(system, state, end - start, known, is_first=not start)
        counts += [state[-nodes:].copy()] * int(end in ends)
    return np.array(counts)


def _system(at: Parameters, factors: Factors, forcing: Forcing) -> _System:
    from scipy import sparse

    (kernels, nodes, rank), states = factors.targets.shape, forcing.mixing.shape[1]
    kernel, target, source = at.edges.kernel, at.edges.target, at.edges.source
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
    system: _System, state: np.ndarray, span: float, known: dict[str, np.ndarray], is_first: bool
) -> np.ndarray:
    """Products cost more the stiffer the system; squaring the whole matrix does not."""
    from scipy import linalg
    from scipy.sparse.linalg import LinearOperator, expm_multiply

    size, key = len(state), f"{span:.10e}"
    entries = system.feeding.nnz + system.mean.nnz + size
    if size**3 / 20 < (entries + 2e4) * (10 + min(system.fastest * span, _STIFF)):
        if key not in known:
            known.clear()
            known[key] = linalg.expm((system.feeding @ system.mean + system.rest).toarray() * span)
        return known[key] @ state
    if system.fastest * span > _STIFF:
        # What the history leaves decays on every scale, so the first steps are short.
        halvings = math.ceil(math.log2(system.fastest * span)) if is_first else _LATER_HALVINGS
        for step in np.diff(span * 0.5 ** np.arange(halvings, -1, -1), prepend=0):
            state = _implicit_step(system, state, step)
        return state
    operator = LinearOperator((size, size), system.times, system.transposed_times, dtype=float)
    trace = system.feeding.multiply(system.mean.T).sum() + system.rest.trace()
    return expm_multiply(operator * span, state, traceA=trace * span)


@cache
def _poles_and_residues() -> tuple[np.ndarray, np.ndarray]:
    """Of the (5, 6) Padé approximation of exp, above the real axis. It tends to 0 as exp does."""
    from scipy.interpolate import pade

    above, below = pade([1 / math.factorial(n) for n in range(12)], 6, 5)
    poles = below.roots[below.roots.imag > 0]
    return poles, above(poles) / below.deriv()(poles)


def _implicit_step(system: _System, state: np.ndarray, span: float) -> np.ndarray:
    """exp(span·A)·y ≈ Σ residue·(span·A - pole)⁻¹·y.

    With A = feeding·mean + rest and E = pole / span - rest, the x with (E - feeding·mean)·x = y
    is E⁻¹·(y + feeding·m), where m = mean·x solves a system of M equations.
    """
    from scipy import sparse
    from scipy.sparse.linalg import LinearOperator, gmres, splu

    def solved(pole: complex) -> np.ndarray:
        inverse = splu(
            sparse.csc_array(pole / span * sparse.eye_array(len(state)) - system.rest)
        ).solve
        nodes, first = system.mean.shape[0], inverse(state + 0j)
        loop = LinearOperator(
            (nodes, nodes), lambda m: m - system.mean @ inverse(system.feeding @ m), dtype=complex
        )
        return first + inverse(
            system.feeding @ gmres(loop, system.mean @ first, rtol=1e-11, restart=60)[0]
        )

    terms = [residue * solved(pole) for pole, residue in zip(*_poles_and_residues(), strict=True)]
    return -2 * np.sum(terms, axis=0).real / span
