"""The mends that need no more than the record itself."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hawkes_dist.events.assembly import Assembled, Rows, without_ties
from hawkes_dist.events.events import Events
from hawkes_dist.events.ledger import EVENT, STRAY
from hawkes_dist.events.metadata import EventMetadata, metadata_of
from hawkes_dist.events.observation import Observation
from hawkes_dist.io.sorted_parquet import manifest, shard_plans
from hawkes_dist.options.read_options import ReadOptions
from hawkes_dist.record.check import RecordCheck


class Mended(NamedTuple):
    events: EventMetadata
    done: dict[str, str]  # by the mend's name: what was found, and what was done about it


def mended(check: RecordCheck, asked: Collection[str]) -> Mended:
    """With those of the `asked` mends that the record needs."""
    events, done = check.events, {}
    fits_here = isinstance(events, Events) or len(events) <= shard_plans.IN_MEMORY
    if "gaps" in asked and check.gaps is not None:
        windows = check.gaps.left_out(events)
        if fits_here and check.gaps.ends_in_strays(events):
            events = _until_last_window(manifest.in_memory(events), windows)
        events = replace(events, _windows=windows)
        facts = " ".join(finding.fact for finding in check.gaps.findings(check.events))
        done["gaps"] = (
            f"{facts} That time is taken to be unobserved, and is left out of the fit. If it was "
            "observed, keep it with mend=[]."
        )
    if "clock" in asked and check.needs_jitter and fits_here:
        assert check.resolution is not None
        events = _jittered(manifest.in_memory(events), check.resolution)
        done["clock"] = (
            f"The clock's step of {events._clock.show_span(check.resolution)} ties "
            f"{check.stats.tied_share:.0%} of the events, which would hide quick excitation. So "
            "each is moved to a random time in its step, as by ties=jitter. To keep the times as "
            "they are, give mend=[]."
        )
    return Mended(events, done)


def _until_last_window(events: Events, observation: Observation) -> Events:
    """Forecasts go on from a sequence's end, which must not be a placeholder."""
    closes = observation.windows.extent(len(events.ends))[1]
    ends = np.where(np.isfinite(closes), closes, events.ends)
    kept = events.time <= np.repeat(ends, np.diff(events._offsets))
    offsets = np.r_[0, np.cumsum(kept)][events._offsets]
    gone = {STRAY: int(np.sum(~kept))}
    metadata = replace(
        metadata_of(events),
        ends=ends,
        _offsets=offsets,
        dropped={**events.dropped, **gone},
        ledger={**events.ledger, EVENT: int(offsets[-1]), **gone},
    )
    mark = None if events.mark is None else events.mark[kept]
    return Events._of(Assembled(metadata, events.time[kept], events.node[kept], mark))


def _jittered(events: Events, step: float) -> Events:
    rows = Rows(events.time, events.node, events.sequence, events.mark)
    metadata = replace(metadata_of(events), _resolution=step)
    metadata, rows = without_ties(metadata, rows, ReadOptions(ties="jitter"))
    return Events._of(Assembled(metadata, rows.time, rows.node, rows.mark))
