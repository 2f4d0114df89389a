"""Properties of the matrix of expected children, [target, source]."""

from __future__ import annotations

import numpy as np

_DENSE = 300  # nodes up to which all eigenvalues are quicker than importing SciPy


def spectral_radius(children: np.ndarray) -> float:
    if len(children) <= _DENSE:
        return float(np.abs(np.linalg.eigvals(children)).max())
    return float(_radii(children).max())


def descendants(children: np.ndarray) -> np.ndarray:
    """The expected descendants of one event on each node."""
    finite = np.ones(len(children), bool)
    if spectral_radius(children) >= 1:
        finite = _radii(children) < 1
        while (feeding := finite & children[~finite].any(axis=0)).any():
            finite &= ~feeding
    part, totals = children[finite][:, finite], np.full(len(children), np.inf)
    totals[finite] = np.linalg.solve(np.eye(len(part)) - part.T, part.sum(axis=0))
    return totals


def _radii(children: np.ndarray) -> np.ndarray:
    """The spectral radius of each node's strongly connected component."""
    from scipy import sparse
    from scipy.sparse import csgraph, linalg

    matrix = sparse.csr_array(children)
    _, component = csgraph.connected_components(matrix, connection="strong")
    radii = np.diagonal(children).copy()
    for number in np.flatnonzero(np.bincount(component) > 1):
        members = np.flatnonzero(component == number)
        part = matrix[members][:, members]
        try:
            large = len(members) > _DENSE
            values = (
                linalg.eigs(part, 1, which="LR", v0=np.ones(len(members)), maxiter=300)[0]
                if large
                else None
            )
        except linalg.ArpackError:
            values = None
        radii[members] = np.abs(
            np.linalg.eigvals(part.toarray()) if values is None else values
        ).max()
    return radii
