"""A record, mended and split into the events to fit and those to hold out."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

from hawkes_dist.analysis.subsets import for_validation
from hawkes_dist.cluster.session import Session
from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.events.splits import Split
from hawkes_dist.record.check import RecordCheck
from hawkes_dist.record.mends import mended


class Parts(NamedTuple):
    whole: EventMetadata
    fitted: EventMetadata
    held_out: EventMetadata | None
    mends: dict[str, str]  # by name: what was found, and what was done


def mended_parts(
    session: Session, whole: RecordCheck, split: Split | None, asked: Collection[str]
) -> Parts:
    """Each part is mended by its own check, so that the held-out events have no say in the fit.

    Only outlying dates go before the split, which would otherwise fall in the gap before them.
    """
    record, done = mended(whole, asked)
    if split is None:
        return Parts(record, record, None, done)
    has_strays = "gaps" in asked and whole.gaps is not None and len(whole.gaps.strays.starts)
    parts = for_validation(mended(whole, ["gaps"] if has_strays else []).events, split, session)
    if "gaps" in done and split.by == "time":  # the held-out part may begin inside a gap
        parts = parts[0], replace(parts[1], _windows=record._windows)
    fitted, held_out = (mended(RecordCheck.on(session, part), asked) for part in parts)
    return Parts(record, fitted.events, held_out.events, held_out.done | fitted.done | done)
