"""Which edges a solver iterates on: those at zero are shed, and come back if the gradient asks."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from hawkes_dist.fitting.parameterization import CAUTION, Iterate, Parameterization
from hawkes_dist.fitting.problem import Evaluation, Problem
from hawkes_dist.model.excitation import Edges
from hawkes_dist.scan.carry import Array


class Candidates(NamedTuple):
    """Edges that stand at zero although the loss would fall if they rose."""

    flat: Array
    count: Array  # about how many children each would get
    gain: Array  # and about what that would add to log L

    def where(self, kept: Array) -> Candidates:
        return Candidates(*(column[kept] for column in self))


def gain_of(count: Array, stiffness: Array, problem: Problem) -> Array:
    """About what an edge with this many children is worth, be its jumps faint or plain."""
    jump = count * stiffness
    return ((1 + jump) * problem.xp.log1p(jump) - jump) / stiffness


def candidates(problem: Problem, found: Evaluation, most: int) -> tuple[Candidates, float]:
    """The `most` best candidates in a survey, and the gain of all of them together."""
    assert found.survey is not None
    device, nodes = problem.device, problem.nodes
    allowed, pull = found.survey.allowed, found.survey.pull
    if allowed is None:
        rising = (pull.reshape(-1, nodes, nodes) > found.exposure.reshape(-1, 1, nodes)).reshape(-1)
        rising[found.edges.flat[found.at.alpha > 0]] = False
    else:
        rising = pull > found.exposure[Edges(allowed, nodes).column]
        rising[problem.xp.searchsorted(allowed, found.edges.flat[found.at.alpha > 0])] = False
    places = device.positions(rising)
    edges = Edges(places if allowed is None else allowed[places], nodes)
    surplus = pull[places] - problem.opening_price(found.exposure, edges)
    stiffness = problem.stiffness(found.at, found.edges, edges)
    count = surplus * (surplus > 0) / (problem.scale(found.at.gamma)[0][edges.column] * stiffness)
    every = Candidates(edges.flat, count, gain_of(count, stiffness, problem))
    bar = device.nth_largest(every.gain, most + 1) if len(edges) > most else -1.0
    return every.where((every.gain > bar) & (count > 0)), float(every.gain.sum())


def joined(problem: Problem, guess: Iterate, flat: Array) -> tuple[Iterate, Array, Array]:
    """The guess on its edges and `flat` together, and where the old ones and `flat` now stand."""
    xp = problem.xp
    union = problem.device.union(guess.edges.flat, flat)
    old = xp.searchsorted(union, guess.edges.flat)
    new = xp.searchsorted(union, flat)
    links = problem.device.zeros(len(union))
    links[old] = guess.links
    return replace(guess, links=links, edges=Edges(union, problem.nodes)), old, new


def restricted(guess: Iterate, kept: Array) -> Iterate:
    edges = Edges(guess.edges.flat[kept], guess.edges.nodes)
    return replace(guess, links=guess.links[kept], edges=edges)


def fading(
    chart: Parameterization, guess: Iterate, found: Evaluation, boldness: float
) -> tuple[Array, Array]:
    """The rates and edges that a Newton step in their own count would take well below zero."""
    problem, counts = chart.problem, guess.links**2
    stiffness = CAUTION * problem.stiffness(found.at, guess.edges, guess.edges)
    links = counts * stiffness <= boldness * chart.slack(found)
    links = (links & (found.at.alpha * found.pull < 0.5)) | (counts == 0)
    if not chart.base.linear:
        return guess.base != guess.base, links
    slack = (1 - found.pull_mu / problem.base_exposure).reshape(-1)
    # A rate that accounts for a whole event may be all that event has.
    return (slack > 0) & (guess.base**2 <= problem.xp.clip(boldness * 100 * slack, 0, 0.5)), links


def revised(
    chart: Parameterization,
    guess: Iterate,
    found: Evaluation,
    entering: Candidates,
    boldness: float,
) -> Iterate:
    """Shed what is fading, wake the rates that were wrongly at zero, and open `entering`."""
    problem, xp = chart.problem, chart.problem.xp
    fading_base, fading_links = fading(chart, guess, found, boldness)
    base = guess.base * ~fading_base
    if chart.base.linear:
        surplus = xp.clip(found.pull_mu / problem.base_exposure - 1, 0, 1).reshape(-1)
        base = xp.where(base**2 < 1e-3 * surplus, xp.sqrt(boldness * surplus), base)
    kept = restricted(replace(guess, base=base), ~fading_links)
    wide = opened(chart, kept, entering, boldness)
    return chart.rows_scaled(wide, chart.row_counts(guess) / (chart.row_counts(wide) + 1e-300))


def opened(
    chart: Parameterization, guess: Iterate, entering: Candidates, boldness: float
) -> Iterate:
    problem = chart.problem
    wide, _, new = joined(problem, guess, entering.flat)
    # Candidates overlap in what they explain, so a target's may claim only part of its events.
    target, counts = wide.edges.target[new], entering.count / CAUTION
    claimed = problem.device.add_up(target, counts, problem.nodes) / problem.totals
    wide.links[new] = problem.xp.sqrt(boldness * counts / (1 + claimed)[target])
    return wide
