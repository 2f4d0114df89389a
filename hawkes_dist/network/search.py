"""From a model with no edges to a test of each pair."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from hawkes_dist.network import pair_tests
from hawkes_dist.network.blocks import NodePairs
from hawkes_dist.network.linear_model import LinearModel
from hawkes_dist.network.shared_shapes import fit_with_shapes, likeliest_delay, refitted

_WORTH_A_TEST = 2.0  # a z under which no q-value is small, unless most pairs are edges
_OF_INTEREST = 0.25  # q-values
# A pair has up to three chances, which share one allowance of false discoveries. Most of it goes to
# excitation with the first shape, where most edges are.
_TO_INHIBITION, _TO_SECOND_SHAPE = 0.15, 0.15
_EXCITES = 3.0  # a z that suggests an edge
_FEW, _PLAIN = 6, 4.0  # the pairs that set the width of a dip, and the z that they need
_FINER = 3.0 ** (np.arange(-2, 3) / 3)


class Tests(NamedTuple):
    """An entry for each pair that was tested."""

    pairs: NodePairs
    alpha: np.ndarray
    error: np.ndarray
    slope: np.ndarray  # of -log L, where α is at zero
    adjusted: np.ndarray  # [pair, α or its error], beside a common cause
    responses: np.ndarray  # [pair, distribution of delays]: its own α for each
    z: np.ndarray  # for association
    z_directed: np.ndarray
    allowances: np.ndarray  # the share of the false discoveries that its kind of test may make

    def taken(self, which: np.ndarray) -> Tests:
        return Tests(self.pairs.taken(which), *(each[which] for each in self[1:]))


def search(model: LinearModel, are_cascades: bool) -> Tests:
    scores = model.scores(np.ones(len(model), bool))
    families = fit_with_shapes(model, scores)
    alpha, error, nodes = model.alpha.copy(), model.errors(), len(model.rates)
    # Under this z a pair's q-value is of no interest, even if all the pairs with an α are edges.
    least = -special.ndtri(_OF_INTEREST * max(int(np.sum(alpha > 0)), 1) / (nodes * (nodes - 1)))
    z = pair_tests.association(model, least)
    adjusted, responses = np.c_[alpha, error], alpha[:, None] * model.shapes
    allowances = (1 - _TO_INHIBITION - _TO_SECOND_SHAPE * (len(families) - 1)) * families[0]
    allowances += _TO_SECOND_SHAPE * ~families[0]
    tests = Tests(
        model.pairs, alpha, error, model.slopes(), adjusted, responses, z, 0 * z, allowances
    )
    for family in families:
        if len(some := np.flatnonzero(family & (z > _WORTH_A_TEST))):
            shape = model.shapes[some[0]]
            if not are_cascades:
                # A hidden drive has slow delays of its own, which would blur the test of direction.
                shape = refitted(model, family, shape, has_mirror=True)
                mirrored = pair_tests.direction(model, some, shape)
                tests.z_directed[some], adjusted[some] = (
                    np.minimum(z[some], mirrored[0]),
                    mirrored[1:].T,
                )
            if model.delays.copies > 1:
                apart = pair_tests.at_home_and_away(model, some, model.shapes[some[0]])
                alpha[some[apart[0] > 0]], error[some[apart[0] > 0]] = apart[:, apart[0] > 0]
            own = pair_tests.own_responses(model, some, shape)
            responses[some[own.any(axis=1)]] = own[own.any(axis=1)]
    if not are_cascades:
        _test_inhibition(model, tests, -scores[:, model.delays.is_local])
    return tests.taken(model.is_exposed)


def _test_inhibition(model: LinearModel, tests: Tests, deficits: np.ndarray) -> None:
    """Among the pairs that show no excitation."""
    deficits = deficits * (model.alpha == 0)[:, None]
    which = likeliest_delay(deficits)
    delay, ranked = model.delays[which], np.argsort(-deficits[:, which], kind="stable")[:_FEW]
    if len(strong := np.sort(ranked[deficits[ranked, which] > _PLAIN])):
        # The grid of scales is coarse, and α depends on the dip's width.
        finer = [delay._replace(rate=delay.rate * factor) for factor in _FINER]
        tried = (pair_tests.inhibition(model, strong, each)[0] for each in finer)
        delay = finer[int(np.argmax([z @ z for z in tried]))]
    some = np.flatnonzero(deficits[:, which] > _WORTH_A_TEST)
    found = pair_tests.inhibition(model, some, delay)
    some, (z, alpha, error, mirrored) = some[found[1] < 0], found[:, found[1] < 0]
    # A target that excites the source has often just fired when the source does. If it then rests,
    # the source seems to inhibit it.
    (target, source), nodes = tests.pairs, len(model.rates)
    excitations = (target * nodes + source)[tests.z > _EXCITES]
    is_echo = np.isin((source * nodes + target)[some], excitations)
    tests.alpha[some], tests.error[some], tests.slope[some] = alpha, error, 0
    tests.responses[some] = np.outer(alpha, model.delays.like(delay))
    tests.adjusted[some], tests.allowances[some] = np.c_[alpha, error], _TO_INHIBITION
    tests.z[some], tests.z_directed[some] = z, np.minimum(z, mirrored) * ~is_echo
