"""About how much memory a fit takes, and whether the driver and the workers have it."""

from __future__ import annotations

from typing import NamedTuple

from hawkes_dist import machine
from hawkes_dist.errors import InputError
from hawkes_dist.events.events import Events
from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.fitting.setup import width
from hawkes_dist.fitting.setup.masks import Mask
from hawkes_dist.fitting.setup.model_form import has_product
from hawkes_dist.machine import Room
from hawkes_dist.options.fit_options import FitOptions

# Bytes, from the peaks that `scripts/benchmark memory` measures.
_LIBRARIES = 3.7e8
_AN_EVENT = 100  # most of it for the report
# These two are counted from the arrays, and not measured.
_A_SHAPED_EVENT = 60  # its bins, scale and 1/λ
_A_MIXED_EVENT = 220  # its source's state, in a dozen kernels
_A_NODE = 1000
_ITERATED = 240  # a parameter that the solver moves, with L-BFGS's history
_DIFFERENTIATED = 50  # an entry of α that only has a gradient taken
_REPORTED = 100  # an edge of a dense answer: its evidence, its saved rows and its forecast
_CHECKPOINTED, _CHECKPOINTED_BY_ADAM = 113, 32  # a parameter that the solver moves, in the file
_GPU_SHARE = 0.5  # that a solver may take; the rest is for the events
_ON_A_GPU = 64  # an entry of α that a pass takes: its value, gradient and place
_FEWEST_ON_DEVICE = 2**20  # entries: with fewer, a solver's steps are quicker on the host


class MemoryNeeds(NamedTuple):
    """In bytes, but for `entries`."""

    nodes: int
    driver: float  # for the events and the report
    sweeps: float  # that CPU workers hold beside their events, all together
    solver: float  # on the leader
    checkpoint: float
    entries: float  # of α, in the widest pass
    may_use_device: bool  # whether the solver moves every entry, and has no part on the host

    @classmethod
    def of(
        cls, events: EventMetadata, options: FitOptions, mask: Mask | None = None
    ) -> MemoryNeeds:
        kernels = options.kernels if isinstance(options.kernels, int) else 3
        nodes = len(events.nodes)
        in_memory = len(events) if isinstance(events, Events) else min(len(events), 2**24) / 8
        driver = _LIBRARIES + _AN_EVENT * in_memory + _A_NODE * kernels * nodes
        sweeps = 0
        if has_product(options) or options.auto:
            sweeps += _A_SHAPED_EVENT * len(events)
        if options.kernel_shape == "shared" or options.auto:
            sweeps += _A_MIXED_EVENT * len(events)
        iterated, differentiated = _parameters(
            events, options, kernels, len(mask.pairs) if mask else 0
        )
        solver = _ITERATED * iterated + _DIFFERENTIATED * differentiated
        on_host = has_product(options) or options.kernel_shape != "free" or events._marked
        dense = width.iterates_on_every_edge(options) and options.mask is None and not on_host
        checkpoint = iterated * (
            _CHECKPOINTED_BY_ADAM if options.solver == "adam" else _CHECKPOINTED
        )
        return cls(nodes, driver, sweeps, solver, checkpoint, max(iterated, differentiated), dense)

    def solves_on_device(self, rooms: list[Room]) -> bool:
        """A solver's vectors stay beside the events only where they are long, and fit there."""
        fits = self.solver + _ON_A_GPU * self.entries <= _GPU_SHARE * (rooms[0].gpu or 0)
        return self.may_use_device and self.entries >= _FEWEST_ON_DEVICE and fits

    def require(self, rooms: list[Room], distributed: bool, checkpoints: bool = False) -> None:
        """`rooms` are the workers', the leader's first. One process is the driver too.

        The driver holds its last checkpoint until the next has come, and the leader one to send.
        """
        of_pass, copy = _DIFFERENTIATED * self.entries, self.checkpoint * checkpoints
        share = self.sweeps / len(rooms) if rooms[0].gpu is None else 0  # a GPU works in batches
        leader = share + (of_pass if self.solves_on_device(rooms) else self.solver)
        if distributed:
            self._require(self.driver + 2 * copy, machine.memory(), " on the driver")
            self._require(_LIBRARIES + leader + copy, rooms[0].host, " on the first worker")
        else:
            self._require(self.driver + leader + 2 * copy, rooms[0].host, "")
        for room in rooms:
            if room.gpu is not None:
                self._require(_ON_A_GPU * self.entries, room.gpu, " on each GPU")
            elif distributed:
                self._require(_LIBRARIES + share + of_pass, room.host, " on each worker")

    def _require(self, needed: float, room: int, where: str) -> None:
        if needed > room:
            raise InputError(
                f"{self.nodes:,} nodes need about {machine.show_bytes(needed)} of memory{where}, "
                f"and there is {machine.show_bytes(room)}. Use penalty=auto, a rank or a mask, "
                "which need no matrix; or keep fewer nodes (max_nodes=, min_count=) or kernels. "
                "For very many events, `hawkes-dist prepare` lets a fit read them from disk."
            )


def memory_needed(events: EventMetadata, options: FitOptions) -> float:
    """About the bytes that a fit, its checkpoints and its report take in one process, on CPUs.

    No fit is refused for want of room to report its edges: its model is saved by then, and a
    Python program may want no report.
    """
    needs = MemoryNeeds.of(events, options)
    reported = _REPORTED * needs.entries if width.iterates_on_every_edge(options) else 0
    return needs.driver + needs.sweeps + needs.solver + max(reported, 2 * needs.checkpoint)


def _parameters(
    events: EventMetadata, options: FitOptions, kernels: int, masked_edges: int
) -> tuple[float, float]:
    """How many the solver moves, and how many only have a gradient taken."""
    nodes = len(events.nodes)
    entries = kernels * nodes**2
    if options.mask is not None and not options.explicit_penalty.nuclear:
        return kernels * masked_edges, 0
    if width.iterates_on_every_edge(options):
        return entries, 0
    if options.rank is not None:
        return 2 * kernels * nodes * options.rank, 0
    if not width.searches_for_edges(events, options):
        return min(entries, len(events) / 3), entries
    if options.penalty == "auto":
        return 0, 0
    return min(kernels * width.pairs_in_sequences(events), 1.2 * len(events)), 0
