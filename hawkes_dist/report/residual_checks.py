"""What the residuals say of a model, in the report's words."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hawkes_dist.analysis.analysis import Analysis
from hawkes_dist.analysis.rescaling import ks_tests, rough_p_values
from hawkes_dist.analysis.tallies import QqTally
from hawkes_dist.errors import counted, recorded_warnings
from hawkes_dist.report import fit_plots

_LEVEL = 0.01


class ResidualChecks(NamedTuple):
    verdict: str
    doubts: list[str]
    tails: QqTally  # for the Q-Q plot


def check_residuals(analysis: Analysis, tried_auto: bool) -> ResidualChecks:
    with recorded_warnings() as doubts:
        tests, (tails,) = ks_tests(analysis, rough_p_values, fit_plots.qq_tally(analysis))
    p_values = tests.filter(tests["reliable"])["p_value"].to_numpy()
    if not len(p_values):
        return ResidualChecks("Too many times are tied for a KS test.", doubts, tails)
    failing, by_chance = int(np.sum(p_values < _LEVEL)), _LEVEL * len(p_values)
    result = "The residuals fail a KS test" if failing else "The residuals pass a KS test"
    result += f" at the {_LEVEL:.0%} level"
    if len(tests) > 1:
        result += f" on {failing or len(p_values):,} of {counted(len(p_values), 'node')}"
    if failing > by_chance + 3 * np.sqrt(by_chance):
        doubts.append(
            f"{result}, so the model misses something. More kernels, or a baseline that varies in "
            "time, may help." + ("" if tried_auto else " auto=true tries both.")
        )
    elif failing:
        result += ", which is no more than chance would give"
    untested = " The other nodes have too many ties to test." if len(p_values) < len(tests) else ""
    lenient = " On the fitted events this test is lenient." * (not doubts)
    return ResidualChecks(f"{result}.{untested}{lenient}", doubts, tails)
