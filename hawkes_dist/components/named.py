"""The components that users add by name, with `components=`."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import replace
from typing import ClassVar

import pyarrow as pa

from hawkes_dist.components.component import Component, Point, Shrunk
from hawkes_dist.components.iterate import Iterate
from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.model.fields import ModelFields
from hawkes_dist.scan.backend import Parameters


class Named(Component):
    """A model keeps it as one table, `model.components[name]`, which is saved as Parquet.

    Its line in `registry` gives it to the fit, the saved model, the analyses and the summary.
    """

    # Whether it multiplies each sequence's base rates, by `Shapes.times_by_sequence`. The baseline
    # is then fitted as a product.
    scales_sequences: ClassVar[bool] = False

    @abstractmethod
    def __init__(self, events: EventMetadata, warm_table: pa.Table | None) -> None:
        """For a fit of these events, which starts from any warm start's table."""

    @abstractmethod
    def table(self, point: Point) -> pa.Table:
        """Its fitted values."""

    @staticmethod
    @abstractmethod
    def on_events(table: pa.Table, at: Parameters, events: EventMetadata) -> Parameters:
        """`at`, with a model's table put in, for any events: perhaps with labels that it lacks,
        or with no sequences. A simulation's new sequences do not come here.
        """

    @staticmethod
    @abstractmethod
    def describe(table: pa.Table) -> str:
        """A line for a fit's summary and report."""

    def count_parameters(self, x: Iterate, at: Parameters) -> float:
        return 0 if isinstance(self, Shrunk) else len(self.coordinates(x))

    def export(self, point: Point, at: Parameters, fields: ModelFields) -> ModelFields:
        return replace(fields, components={**fields.components, self.name: self.table(point)})
