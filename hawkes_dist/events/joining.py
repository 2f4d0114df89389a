"""Joining several records of events into one."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from hawkes_dist.errors import InputError
from hawkes_dist.events.assembly import Assembled, Rows, in_order
from hawkes_dist.events.labels import Spellings, positions
from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.events.observation import Observation
from hawkes_dist.events.spans import Spans

_ROUNDING = 8  # units in the last place, by which two clocks may differ on one time


def joined(parts: Sequence[Assembled]) -> Assembled:
    """On the first part's clock. Time between the parts' windows is unobserved."""
    records = [part.metadata for part in parts]
    _require_alike(records)
    first = records[0]
    nodes, node_places = _all_labels([(each.nodes, each._node_spellings) for each in records])
    sequences, sequence_places = _all_labels(
        [(each.sequences or [0], each._sequence_spellings) for each in records]
    )
    rows, observations, began = [], [], np.full(len(sequences), np.inf)
    for part, of_node, of_sequence in zip(parts, node_places, sequence_places, strict=True):
        scale, shift = part.metadata._clock.conversion_to(first._clock)
        sequence = np.repeat(of_sequence, np.diff(part.metadata._offsets))
        rows.append(Rows(scale * part.time + shift, of_node[part.node], sequence, part.mark))
        moved = _moved(part.metadata, scale, shift, of_sequence, len(sequences))
        observations.append(moved.on_nodes(of_node, len(nodes)))
        np.minimum.at(began, of_sequence, scale * part.metadata._beginnings + shift)
    observation = _together(observations, first)
    for number, own in enumerate(observations):
        # One part's history may be another's own events.
        where: Any = rows[number][:3]
        is_own = own.holds(*where) | ~observation.holds(*where)
        rows[number] = rows[number].take(is_own)
    whole = in_order(Rows.joined(rows), by_node=True)
    assert whole.sequence is not None
    starts, ends = observation.windows.extent(len(sequences))
    metadata = EventMetadata(
        nodes=nodes,
        sequences=first.sequences and sequences,
        starts=starts,
        ends=ends,
        _windows=observation,
        _offsets=np.searchsorted(whole.sequence, np.arange(len(sequences) + 1)),
        _clock=first._clock,
        _began=began,
        _marked=first._marked,
        _ties=next((each._ties for each in records if each._ties != "strict"), "strict"),
        _resolution=_coarsest(records, "_resolution"),
        _least_gap=_coarsest(records, "_least_gap"),
        _default_edges=min(each._default_edges for each in records),
        condition_on="earlier" if any(each.condition_on for each in records) else None,
        ledger=sum((Counter(each.ledger) for each in records), Counter[str]()),
        dropped=sum((Counter(each.dropped) for each in records), Counter[str]()),
        notes=list(dict.fromkeys(note for each in records for note in each.notes)),
    )
    return Assembled(metadata, whole.time, whole.node.astype(np.int32), whole.mark)


def _require_alike(records: list[EventMetadata]) -> None:
    traits = {
        "dates": [each._clock.dated for each in records],
        "a time zone": [each._clock.timezone is not None for each in records],
        "sequences": [each.sequences is not None for each in records],
        "marks": [each._marked for each in records],
    }
    for name, has in traits.items():
        if len(set(has)) > 1:
            raise InputError(f"Some of these events have {name}, and some do not. Read them alike.")


def _all_labels(
    lists: list[tuple[list[Any], Spellings]],
) -> tuple[list[Any], list[np.ndarray]]:
    """The first list's labels and then any new ones; and each list's places among them."""
    labels = list(lists[0][0])
    places = [np.arange(len(labels), dtype=np.int32)]
    for own, spellings in lists[1:]:
        found = positions(own, labels, spellings)
        new = np.flatnonzero(found < 0)
        found[new] = len(labels) + np.arange(len(new))
        labels += [own[place] for place in new]
        places.append(found)
    return labels, places


def _moved(
    record: EventMetadata, scale: float, shift: float, places: np.ndarray, sequences: int
) -> Observation:
    """Its windows on the other clock. Those that open on an unscored event now open just after."""
    starts = scale * record.starts + shift
    if record.condition_on == "first":
        starts = np.nextafter(starts, np.inf)

    def move(windows: Spans) -> Spans:
        opens = np.maximum(scale * windows.starts + shift, starts[windows.sequence])
        closes = np.maximum(scale * windows.ends + shift, opens)
        return Spans(windows.sequence, opens, closes).renumbered(places)

    return record._observation.changed(move, sequences)


def _together(observations: list[Observation], first: EventMetadata) -> Observation:
    every = Spans(*map(np.concatenate, zip(*(o.windows for o in observations), strict=True)))
    rounding = _ROUNDING * np.spacing(np.abs(every[1:]).max())
    every = every.taken(np.lexsort((every.ends, every.starts, every.sequence)))
    overlap = np.where(np.diff(every.sequence) == 0, every.ends[:-1] - every.starts[1:], 0)
    if (overlap > rounding).any():
        raise InputError(
            f"These events overlap from {first._clock.show(every.starts[overlap.argmax() + 1])}, "
            "and concat joins parts that follow each other. Cut them apart with `between`, or read "
            "their rows as one table."
        )
    kinds = np.array([np.r_[0, each.group_of] for each in observations])
    kinds, kind_of = np.unique(kinds, axis=1, return_inverse=True)
    sets = [
        _closed_up([each.groups[g] for each, g in zip(observations, kind, strict=True)], rounding)
        for kind in kinds.T
    ]
    return Observation.grouped(sets, kind_of.ravel()[1:], observations[0].sequences)


def _closed_up(parts: list[Spans], rounding: float) -> Spans:
    """Their union, without the gaps that are only rounding."""
    whole = Spans.union(*parts)
    gaps = Spans(whole.sequence[1:], whole.ends[:-1], whole.starts[1:])
    return Spans.union(
        whole, gaps.taken((np.diff(whole.sequence) == 0) & (gaps.lengths <= rounding))
    )


def _coarsest(records: list[EventMetadata], name: str) -> float | None:
    steps = [
        each._clock.conversion_to(records[0]._clock)[0] * getattr(each, name)
        for each in records
        if getattr(each, name) is not None
    ]
    return max(steps, default=None)
