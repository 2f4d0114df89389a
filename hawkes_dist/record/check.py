"""All the checks of a record, which `inspect` and `fit` share."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property, partial

from hawkes_dist.cluster.group import Shards
from hawkes_dist.cluster.session import Session
from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.events.resolution import heaping, resolution_of
from hawkes_dist.events.shards import Shard
from hawkes_dist.events.statistics import EventStats
from hawkes_dist.events.tie_pairs import TiePairs
from hawkes_dist.record.absences import find_absences
from hawkes_dist.record.finding import Finding
from hawkes_dist.record.gaps import Gaps, find_gaps
from hawkes_dist.record.marks import check_marks

_MANY_TIED = 0.2  # of the events. So many matter whatever the kernels are.
_SOME_TIED = 0.02  # and so many may
_MANY_REPEATS = 0.01  # of the events


@dataclass
class RecordCheck:
    events: EventMetadata
    stats: EventStats
    gaps: Gaps | None
    absences: list[Finding]
    pairs: TiePairs = field(default_factory=TiePairs)

    @classmethod
    def on(
        cls, session: Session, events: EventMetadata, stats: EventStats | None = None
    ) -> RecordCheck:
        """It leaves the session holding the events."""
        session.hold(events)
        return session.run(partial(cls.of, events=events, stats=stats or session.stats(events)))

    @classmethod
    def of(cls, shards: Shards, events: EventMetadata, stats: EventStats) -> RecordCheck:
        check = cls(
            events, stats, find_gaps(shards, events, stats), find_absences(shards, events, stats)
        )
        if stats.tied:
            task = partial(_tie_pairs, check.resolution)
            check.pairs = TiePairs.total(shards.on_shards(task, [None] * shards.size))
        return check

    @cached_property
    def resolution(self) -> float | None:
        """The clock's step, or None if the times are exact."""
        return resolution_of(self.events, self.stats.sample)

    @cached_property
    def heaping(self) -> tuple[str, float] | None:
        """The unit that some times were rounded to, and the share that fall on it."""
        if self.resolution is None:
            return None
        return heaping(self.stats.sample, self.events._clock, self.resolution)

    @property
    def ties_are_rounding(self) -> bool:
        """Whether the clock alone explains them, so that jitter undoes them."""
        is_rounded = self.stats.tied and self.events._ties == "strict" and self.resolution
        return bool(is_rounded and not self.heaping and not self.pairs.are_simultaneous)

    @property
    def dispersion(self) -> float:
        """The variance of a count over its mean, from the ties that rounding does not explain."""
        return 1 + max(2 * self.pairs.tied - self.pairs.adjacent, 0) / len(self.events)

    @property
    def needs_jitter(self) -> bool:
        return self.stats.tied_share >= _SOME_TIED and self.ties_are_rounding

    @property
    def has_many_ties(self) -> bool:
        return self.stats.tied_share >= _MANY_TIED and self.events._ties == "strict"

    def findings(self) -> list[Finding]:
        found = [Finding(*doubt) for doubt in self.events._doubts]
        found += self.gaps.findings(self.events) if self.gaps else []
        found += check_marks(self.stats.marks) if self.stats.marks is not None else []
        return [*found, *self.absences, *self._about_ties()]

    def _about_ties(self) -> list[Finding]:
        found = []
        if self.pairs.are_simultaneous and self.pairs.repeats >= _MANY_REPEATS * len(self.events):
            found.append(
                Finding(
                    "Repeated rows",
                    f"{self.pairs.repeats:,} events repeat another's time and node, which is more "
                    "than rounding can explain.",
                    "Each counts as an event of its own. If they are one event that was written "
                    "several times, read them with drop_repeats=true.",
                )
            )
        if self.has_many_ties:
            fact = f"{self.stats.tied_share:.0%} of the events share their time with another."
            found.append(
                Finding("Ties", fact, f"Tied events never excite each other{self._why_tied()}")
            )
        return found

    def _why_tied(self) -> str:
        if self.resolution is None:
            return ". The times are exact, so check whether rows are repeated."
        if self.heaping:
            unit, on_it = self.heaping
            return (
                f". Some times were rounded more than others, since {on_it:.0%} fall on a whole "
                f"{unit}. So excitation within one {unit} cannot be measured well. Do not jitter "
                "these ties: that would leave clumps, which look like quick excitation."
            )
        step = self.events._clock.show_span(self.resolution)
        if self.pairs.are_simultaneous:
            return (
                f", so any excitation within the clock's step of {step} is lost. There are far "
                "more ties than events one step apart, so most are not from rounding, and jitter "
                "would make them into instant children."
            )
        return (
            f", so quick excitation is lost and alpha may be too low. The clock's resolution seems "
            f"to be {step}: try ties=jitter, with resolution= if the times were rounded more than "
            "that."
        )


def _tie_pairs(step: float | None, shard: Shard, _: None) -> TiePairs:
    batches = shard.batches(2**20)
    return TiePairs.total([TiePairs.of(b.time, b.node, b.mark, b.offsets, step) for b in batches])
