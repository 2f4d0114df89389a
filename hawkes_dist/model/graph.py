"""Properties of the matrix of expected children, [target, source]."""

from __future__ import annotations

from typing import Any

import numpy as np

from hawkes_dist.model.weights import Pairs

_DENSE = 300  # nodes up to which dense algebra is quicker than importing SciPy
_MOST_SOLVED = 3000  # nodes up to which a dense solve is worth its certainty
_POWER_STEPS = 5000


def spectral_radius(children: Pairs) -> float:
    if children.nodes <= _DENSE:
        return _dense_radius(_whole(children))
    return float(_radii(_sparse(children)).max())


def descendants(children: Pairs) -> np.ndarray:
    """The expected descendants of one event on each node."""
    finite = np.ones(children.nodes, bool)
    if spectral_radius(children) >= 1:
        matrix = _sparse(children)
        finite = _radii(matrix) < 1
        while (feeding := finite & (~finite @ matrix > 0)).any():
            finite &= ~feeding
    kept, totals = np.flatnonzero(finite), np.full(children.nodes, np.inf)
    direct = children.children()[kept]
    if len(kept) <= _MOST_SOLVED:
        totals[kept] = np.linalg.solve(np.eye(len(kept)) - children.block(kept, kept).T, direct)
    else:
        totals[kept] = _generations_summed(_sparse(children)[kept][:, kept].T.tocsr(), direct)
    return totals


def _generations_summed(matrix: Any, direct: np.ndarray) -> np.ndarray:
    """The x = direct + matrix·x. Generations die out too slowly to sum near a radius of 1."""
    from scipy import sparse
    from scipy.sparse import linalg

    system = sparse.csr_array(sparse.identity(len(direct)) - matrix)
    found, failed = linalg.lgmres(system, direct, rtol=1e-13, maxiter=200)
    return linalg.spsolve(system, direct) if failed else np.maximum(found, direct)


def _whole(children: Pairs) -> np.ndarray:
    every = np.arange(children.nodes)
    return children.block(every, every)


def _sparse(children: Pairs) -> Any:
    from scipy import sparse

    places = children.target, children.source
    return sparse.csr_array((children.weight, places), (children.nodes, children.nodes))


def _dense_radius(matrix: np.ndarray) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def _radii(matrix: Any) -> np.ndarray:
    """The spectral radius of each node's strongly connected component."""
    from scipy.sparse import csgraph

    _, component = csgraph.connected_components(matrix, connection="strong")
    order, sizes = np.argsort(component, kind="stable"), np.bincount(component)
    grouped, radii = matrix[order][:, order], matrix.diagonal()
    for end, size in zip(np.cumsum(sizes)[sizes > 1], sizes[sizes > 1], strict=True):
        part = grouped[end - size : end, end - size : end]
        radius = _dense_radius(part.toarray()) if size <= _DENSE else _perron_root(part)
        radii[order[end - size : end]] = radius
    return radii


def _perron_root(matrix: Any) -> float:
    """Of a large, strongly connected matrix."""
    from scipy.sparse import linalg

    vector = np.ones(matrix.shape[0])
    try:
        return float(np.abs(linalg.eigs(matrix, 1, which="LR", v0=vector, maxiter=300)[0]).max())
    except linalg.ArpackError:
        if len(vector) <= _MOST_SOLVED:
            return _dense_radius(matrix.toarray())
    # Arnoldi's method fails on long rings. The mean growth of a generation still tends to the root.
    logs = np.zeros(_POWER_STEPS)
    for step in range(_POWER_STEPS):
        vector = matrix @ vector
        logs[step] = np.log(total := vector.sum())
        vector /= total
    return float(np.exp(logs[_POWER_STEPS // 2 :].mean()))
