"""The model as the docs define it: every pair of events, in torch, and nothing of the scans."""

from functools import cached_property

import numpy as np
import torch

from hawkes_dist.scan.device import HOST


def leaf(values):
    return torch.tensor(np.array(values, float), requires_grad=True)


class Oracle:
    """At a backend's `Parameters`. `leaves` has a tensor for each of its parts."""

    def __init__(self, events, at):
        self.events, self.at, self.nodes = events, at, len(at.mu)
        self.time, self.node = torch.tensor(events.time), torch.tensor(events.node.astype(int))
        self.scored = torch.tensor(np.array(events.scored))
        parts = {"mu": at.mu, "alpha": at.alpha, "gamma": at.gamma, "shares": at.shares}
        parts |= at.factors._asdict() if at.factors else {}
        parts |= {"marks": at.marks.exponents} if at.marks else {}
        parts |= {f"table {n}": t for n, t in enumerate(at.shapes.tables)} if at.shapes else {}
        self.leaves = {name: leaf(part) for name, part in parts.items() if part is not None}
        self.gamma = self.leaves["gamma"][:, None]

    def gradient(self, value):
        found = torch.autograd.grad(
            value, list(self.leaves.values()), retain_graph=True, materialize_grads=True
        )
        return {name: part.numpy() for name, part in zip(self.leaves, found, strict=True)}

    @cached_property
    def weights(self):
        """[kernel, event]. The offsets move with the exponents, at the rate of the centres."""
        if (marks := self.at.marks) is None:
            return torch.ones(len(self.gamma), len(self.time), dtype=torch.float64)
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
        (age, earlier), gamma = self._ages, self.gamma[:, :, None]
        return self._by_slice(gamma * torch.exp(-gamma * age) * earlier * self.weights[:, None])

    @cached_property
    def alpha(self):
        """[slice, target, source], with any low-rank part."""
        size = self.at.kernels * self.nodes**2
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
        gamma = self.gamma.view(-1, *[1] * until.dim())
        inside = -torch.expm1(-gamma * (until - opens).clamp(min=0))
        weights = self.weights.view(len(gamma), *[1] * (until.dim() - 1), -1)
        return torch.exp(-gamma * (opens - self.time)) * inside * weights

    @cached_property
    def exposure(self):
        """[kernel, source]"""
        born = self.born(torch.tensor(self.events.ends[self.events.sequence]))
        return born @ torch.nn.functional.one_hot(self.node, self.nodes).double()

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
