"""Properties of the matrix of expected children, [target, source]."""

from __future__ import annotations

from typing import Any

import numpy as np

from hawkes_dist.model.pairs import Pairs

_DENSE = 300  # nodes up to which dense algebra is quicker than importing SciPy
_MOST_SOLVED = 3000  # nodes up to which a dense solve is worth its certainty
_POWER_STEPS = 5000  # generations. The error of their mean growth falls as one over this


def spectral_radius(children: Pairs) -> float:
    if children.components and not len(children.weight):  # A·Bᵀ has the eigenvalues of Bᵀ·A
        return _dense_radius(children.right.T @ children.left)
    if children.nodes <= _DENSE:
        return _dense_radius(_whole(children))
    if children.components:
        return _perron_root(_operator(children))
    return float(_radii(_sparse(children)).max())


def descendants(children: Pairs) -> np.ndarray:
    """The expected descendants of one event on each node."""
    nodes, direct = children.nodes, children.children()
    explodes = spectral_radius(children) >= 1
    if nodes <= _DENSE and not explodes:
        return np.linalg.solve(np.eye(nodes) - _whole(children).T, direct)
    matrix, direct = _through_components(children), np.r_[direct, np.zeros(children.components)]
    finite = _radii(matrix) < 1 if explodes else np.ones(len(direct), bool)
    while (feeding := finite & (~finite @ matrix > 0)).any():
        finite &= ~feeding
    totals = np.full(len(direct), np.inf)
    if len(kept := np.flatnonzero(finite)):
        totals[kept] = _generations_summed(matrix[kept][:, kept].T.tocsr(), direct[kept])
    return totals[:nodes]


def with_descendants(children: Pairs, first: np.ndarray) -> np.ndarray:
    """The events on each node, from `first` ones on. The spectral radius must be under 1."""
    padded = np.r_[first, np.zeros(children.components)]
    return _generations_summed(_through_components(children).tocsr(), padded)[: children.nodes]


def _through_components(children: Pairs) -> Any:
    """The graph with a node for each component, which passes children on. It explodes where the
    product does, and holds no M² entries."""
    from scipy import sparse

    if not children.components:
        return _sparse(children)
    left, right = sparse.csr_array(children.left), sparse.csr_array(children.right.T)
    return sparse.block_array([[_sparse(children), left], [right, None]], format="csr")


def _operator(children: Pairs) -> Any:
    from scipy.sparse import linalg

    parts = _sparse(children), children.left, children.right.T
    listed, left, right = map(linalg.aslinearoperator, parts)
    return listed + left @ right


def _generations_summed(matrix: Any, direct: np.ndarray) -> np.ndarray:
    """The x = direct + matrix·x. Generations die out too slowly to sum near a radius of 1."""
    from scipy import sparse
    from scipy.sparse import linalg

    system = sparse.csr_array(sparse.identity(len(direct)) - matrix)
    if len(direct) <= _DENSE:
        return np.linalg.solve(system.toarray(), direct)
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
    """Of a large matrix or operator."""
    from scipy.sparse import linalg

    vector = np.ones(matrix.shape[0])
    try:
        return float(np.abs(linalg.eigs(matrix, 1, which="LR", v0=vector, maxiter=300)[0]).max())
    except linalg.ArpackError:
        if len(vector) <= _MOST_SOLVED:
            return _dense_radius(matrix @ np.eye(len(vector)))
    # Arnoldi's method fails on long rings. The mean growth of a generation still tends to the root.
    logs = np.zeros(_POWER_STEPS)
    for step in range(_POWER_STEPS):
        vector = matrix @ vector
        logs[step] = np.log(total := vector.sum())
        vector /= total
    return float(np.exp(logs[_POWER_STEPS // 2 :].mean()))
