"""The model as the docs define it: every pair of events, in torch, and nothing of the scans."""

from functools import cached_property

import numpy as np
import torch

from hawkes_dist.scan.backend import Parameters
from hawkes_dist.scan.device import HOST
from hawkes_dist.scan.edges import Edges


def leaf(values):
    return torch.tensor(np.array(values, float), requires_grad=True)


class Exponentials:
    def __init__(self, gamma):
        self._gamma = gamma

    def density(self, age):
        """[kernel, ...]"""
        gamma = self._gamma.view(-1, *[1] * age.dim())
        return gamma * torch.exp(-gamma * age)

    def integral(self, age, span):
        """Of the density, from that age on."""
        gamma = self._gamma.view(-1, *[1] * span.dim())
        return torch.exp(-gamma * age) * -torch.expm1(-gamma * span)


class PowerLaw:
    """(t + c)^-p, with nothing of its sum of exponentials."""

    def __init__(self, c, p):
        self._c, self._p = c, p

    def density(self, age):
        return ((age + self._c) ** -self._p)[None]

    def integral(self, age, span):
        c, power = self._c, 1 - self._p
        return (((age + span + c) ** power - (age + c) ** power) / power)[None]


class Oracle:
    """At a backend's `Parameters`. `leaves` has a tensor for each of its parts.

    A test may set `delays`, `weights`, `base_rates` or `scored` to ones that it has worked out.
    """

    @classmethod
    def of(cls, events, mu, alpha, gamma):
        """At some tensors, which are laid out as a model's arrays."""
        tensors = {"mu": mu[:, None], "alpha": alpha.reshape(-1), "gamma": gamma}
        arrays = (tensor.detach().numpy() for tensor in tensors.values())
        return cls(events, Parameters(*arrays, Edges.every(*alpha.shape[:2])), **tensors)

    def __init__(self, events, at, **tensors):
        self.events, self.at, self.nodes = events, at, len(at.mu)
        self.time, self.node = torch.tensor(events.time), torch.tensor(events.node.astype(int))
        self.scored = torch.tensor(np.array(events.scored))
        parts = {"mu": at.mu, "alpha": at.alpha, "gamma": at.gamma, "shares": at.shares}
        parts |= at.factors._asdict() if at.factors else {}
        parts |= {"marks": at.marks.exponents} if at.marks else {}
        parts |= {f"table {n}": t for n, t in enumerate(at.shapes.tables)} if at.shapes else {}
        self.leaves = {name: leaf(part) for name, part in parts.items() if part is not None}
        self.leaves |= tensors
        self.delays = Exponentials(self.leaves["gamma"])

    def gradient(self, value):
        found = torch.autograd.grad(
            value, list(self.leaves.values()), retain_graph=True, materialize_grads=True
        )
        return {name: part.numpy() for name, part in zip(self.leaves, found, strict=True)}

    @cached_property
    def weights(self):
        """[kernel, event]. The offsets move with the exponents, at the rate of the centres."""
        if (marks := self.at.marks) is None:
            return torch.ones(len(self.at.gamma), len(self.time), dtype=torch.float64)
        mark, exponents = torch.tensor(self.events.mark), self.leaves["marks"][:, None]
        first, offsets, centres = (torch.tensor(each)[:, None] for each in marks[:3])
        has_children = (mark > 0) | (not marks.in_logs)
        scale = torch.where(has_children, mark, 1).log() if marks.in_logs else mark
        return torch.exp(exponents * scale - offsets - centres * (exponents - first)) * has_children

    @cached_property
    def _ages(self):
        """[i, j], and whether event j can excite event i."""
        age, sequence = self.time[:, None] - self.time, torch.tensor(self.events.sequence)
        earlier = (age > 0) & (sequence[:, None] == sequence)
        return age * earlier, earlier

    def _by_slice(self, by_kernel):
        shares = self.leaves.get("shares")
        return by_kernel if shares is None else torch.tensordot(shares, by_kernel, 1)[None]

    @cached_property
    def unit_rates(self):
        """[slice of α, i, j]: what event j would add to event i's intensity through an α of 1."""
        age, earlier = self._ages
        return self._by_slice(self.delays.density(age) * earlier * self.weights[:, None])

    @cached_property
    def alpha(self):
        """[slice, target, source], with any low-rank part."""
        size = self.at.slices * self.nodes**2
        alpha = torch.zeros(size, dtype=torch.float64)
        alpha = alpha.index_add(0, torch.tensor(self.at.edges.flat), self.leaves["alpha"])
        alpha = alpha.view(-1, self.nodes, self.nodes)
        if self.at.factors is None:
            return alpha
        return alpha + self.leaves["targets"] @ self.leaves["sources"].mT

    @cached_property
    def pair_rates(self):
        """[i, j]: what event j adds to event i's intensity."""
        return (self.alpha[:, self.node[:, None], self.node] * self.unit_rates).sum(0)

    @cached_property
    def base_terms(self):
        """[event, basis function]: what multiplies its node's μ."""
        at, events = self.at, self.events
        terms = torch.ones(len(self.time), 1, dtype=torch.float64)
        if at.basis is not None:
            columns, values = map(torch.tensor, at.basis.terms(events.time, HOST))
            terms = torch.zeros(len(self.time), at.mu.shape[1], dtype=torch.float64)
            terms = terms.scatter_add(1, columns, values)
        if at.shapes is not None:
            terms = terms * torch.tensor(at.shapes.scale)[self.node, None]
            for number, bins in enumerate(at.shapes.layout.bins(events.time, events.sequence)):
                table = self.leaves[f"table {number}"]
                terms = terms * table[self.node % len(table), torch.tensor(bins).long(), None]
        return terms

    @cached_property
    def base_rates(self):
        return (self.base_terms * self.leaves["mu"][self.node]).sum(1)

    @cached_property
    def intensities(self):
        return self.base_rates + self.pair_rates.sum(1)

    @cached_property
    def log_sum(self):
        return self.intensities[self.scored].log().sum()

    def born(self, until):
        """[kernel, ..., event j]: its children, for an α of 1, from its window's start to then."""
        opens = torch.maximum(torch.tensor(self.events.starts[self.events.sequence]), self.time)
        weights = self.weights.view(len(self.weights), *[1] * (until.dim() - 1), -1)
        return self.delays.integral(opens - self.time, (until - opens).clamp(min=0)) * weights

    def born_between(self, sequence, start, end):
        """[kernel, event j]: its children, for an α of 1, in one window."""
        opens = self.time.clamp(min=start)
        born = self.delays.integral(opens - self.time, (end - opens).clamp(min=0)) * self.weights
        return born * torch.tensor(self.events.sequence == sequence)

    @cached_property
    def exposure(self):
        """[kernel, source]"""
        born = self.born(torch.tensor(self.events.ends[self.events.sequence]))
        if self.events._windows is not None:
            windows = zip(*self.events._observation.windows, strict=True)
            born = 0 * born + sum(self.born_between(*window) for window in windows)
        return born @ torch.nn.functional.one_hot(self.node, self.nodes).double()

    def log_likelihood(self, background=None):
        """`background` is the integral of all base rates, where they are not constant."""
        if background is None:
            background = self.leaves["mu"].sum() * float(
                np.sum(self.events.ends - self.events.starts)
            )
        return self.log_sum - background - (self.alpha.sum(1) * self._by_slice(self.exposure)).sum()

    def excited_so_far(self):
        """For each event, the integral of its node's excitation, with the windows end to end."""
        sequence, ends = self.events.sequence, self.events.ends[self.events.sequence]
        until = np.where(sequence[:, None] == sequence, self.events.time[:, None], ends)
        born = self.born(torch.tensor(until)) * torch.tensor(sequence[:, None] >= sequence)
        return (self.alpha[:, self.node[:, None], self.node] * self._by_slice(born)).sum((0, 2))

    def columns(self, edges):
        """[event, edge]: what each edge adds to each intensity, for an α of 1."""
        by_source = self.unit_rates.detach().numpy() @ np.eye(self.nodes)[self.events.node]
        is_target = self.events.node[:, None] == edges.target
        return by_source[edges.kernel, :, edges.source].T * is_target
