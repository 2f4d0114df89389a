"""What a time of 0 and a time of 1 mean."""

from __future__ import annotations

from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hawkes_dist.errors import InputError
from hawkes_dist.options.units import SECOND, UNITS


@dataclass(frozen=True)
class Clock:
    """Times are `unit`s since `origin`.

    For dates, `origin` counts nanoseconds from 1970 (in UTC if there is a `timezone`, else as
    written). For numbers it is in their own unit, and is 0 unless they need more digits than
    float64 has; their `unit` is only a name, and may be unknown.
    """

    unit: str | None = None
    origin: int = 0
    dated: bool = False
    timezone: str | None = None
    zone_assumed: bool = field(default=False, compare=False)  # UTC, since no zone was named

    @property
    def tick(self) -> int:
        """Nanoseconds in a unit, for dates."""
        return UNITS[self.unit or "hour"]

    def conversion_to(self, other: Clock) -> tuple[float, float]:
        """(scale, shift) such that a time t here is scale·t + shift on `other`."""
        if self.dated and other.dated:
            apart = self._origin_for(other) - other._origin_for(self)
            return self.tick / other.tick, apart / other.tick
        if self.dated or other.dated:
            named = self.unit in UNITS and other.unit in UNITS
            return (self.tick / other.tick if named else 1.0), 0.0
        if self.unit != other.unit and self.unit in UNITS and other.unit in UNITS:
            scale = self.tick / other.tick
            return scale, self.origin * scale - other.origin
        return 1.0, float(self.origin - other.origin)

    def _origin_for(self, other: Clock) -> int:
        """Dates with no zone are wall-clock time, so that is where they meet dates with one."""
        if other.timezone is not None:
            return self.origin
        return self.origin + round(self.utc_offsets(np.zeros(1))[0] * self.tick)

    def utc_offsets(self, time: np.ndarray) -> np.ndarray:
        """What to add to each time for the wall clock's, in units."""
        if self.timezone is None:
            return np.zeros(len(time))
        stamps = self.column(time)
        ahead = (
            pc.local_timestamp(stamps).cast(pa.int64()).to_numpy()
            - stamps.cast(pa.int64()).to_numpy()
        )
        return ahead * 1000 / self.tick

    def column(self, time: np.ndarray) -> pa.Array:
        """Times as the user knows them: dates, or the original numbers."""
        if not self.dated:
            return pa.array(time + self.origin)
        # Microseconds reach every date, and are about what float64 hours can hold.
        origin, rest = divmod(self.origin, 1000)
        stamps = origin + np.rint(time * (self.tick / 1000) + rest / 1000).astype(np.int64)
        return pa.array(stamps, pa.timestamp("us", self.timezone))

    @property
    def zero(self) -> datetime | int:
        """The origin as the user knows it."""
        return self.column(np.zeros(1))[0].as_py() if self.dated else self.origin

    def show(self, time: float) -> str:
        if not self.dated:
            return f"{time + self.origin:.12g}"
        # Centuries from the origin, float64 no longer holds microseconds.
        is_rough = np.spacing(abs(time)) * self.tick > 1000
        moment = self.column(np.array([time]))
        return str(
            (pc.round_temporal(moment, unit="millisecond") if is_rough else moment)[0].as_py()
        )

    def show_span(self, span: float) -> str:
        """A duration in words, in the largest unit that it fills."""
        if self.unit not in UNITS:
            return f"{span:.4g} {self.unit or 'time unit'}s".replace("ss", "s")
        nanoseconds = span * self.tick
        rounded = nanoseconds * 1.0005  # as three digits will show it
        fitting = [name for name, size in UNITS.items() if size <= rounded and name != "week"]
        name = fitting[-1] if fitting else "nanosecond"
        amount = f"{nanoseconds / UNITS[name]:.3g}"
        return f"{amount} {name}" + ("" if amount == "1" else "s")

    def to_json(self) -> dict[str, object]:
        # The origin is text, since R and JavaScript would round an integer this long.
        origin = str(self.origin)
        if self.dated:
            seconds, rest = divmod(self.origin, SECOND)
            moment = datetime(1970, 1, 1) + timedelta(seconds=seconds)
            origin = moment.isoformat()
            if rest:
                origin += f".{rest:09d}"
            if self.timezone:
                origin += "Z"
        return {"unit": self.unit, "origin": origin, "dated": self.dated, "timezone": self.timezone}

    @classmethod
    def from_json(cls, fields: dict[str, object]) -> Clock:
        unit = fields["unit"]
        text = str(fields["origin"])
        zone = fields["timezone"]
        if not (unit is None or isinstance(unit, str)) or not (
            zone is None or isinstance(zone, str)
        ):
            raise InputError("The unit and the time zone must be text.")
        if not fields["dated"]:
            return cls(unit, int(text))
        whole, _, rest = text.removesuffix("Z").partition(".")
        since = datetime.fromisoformat(whole).replace(tzinfo=UTC) - datetime(1970, 1, 1, tzinfo=UTC)
        return cls(unit, since // timedelta(seconds=1) * SECOND + int(rest or 0), True, zone)
