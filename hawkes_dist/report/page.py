"""The report: one HTML page that needs nothing else, and its figures."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from hawkes_dist.analysis.analysis import Analysis
from hawkes_dist.analysis.inference import edge_evidence
from hawkes_dist.cluster.session import Session
from hawkes_dist.events.events import Events
from hawkes_dist.events.ledger import STRAY
from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.fitting.api import Fit
from hawkes_dist.io.files import Location, PathLike
from hawkes_dist.model.model import Model, require_model
from hawkes_dist.report import (
    digest,
    edge_plots,
    factor_plots,
    fit_plots,
    graph_digest,
    maps,
    model_plots,
    summaries,
    time_plots,
)
from hawkes_dist.report.ranking import Ranking
from hawkes_dist.report.rendering import rendered
from hawkes_dist.report.residual_checks import ResidualChecks, check_residuals

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NO_EXCITATION = "No node excites any other, or itself. Every event is background."
_SECTIONS = {
    "matrix": (
        "Who excites whom",
        "Read down a column: it is the children that one event on that source has on each target.",
    ),
    "edges": (
        "Strongest edges and influencers",
        "Edges are ranked by the events that they account for. "
        "Indirect descendants are children of children, and so on.",
    ),
    "network": (
        "The strongest edges as a network",
        "An arrow runs from source to target, and is thicker for more events.",
    ),
    "low_rank": (
        "The low-rank part",
        "In each component, an event on any source can have children on any target.",
    ),
    "map": ("Influence on the map", "The source is outlined in orange."),
    "kernels": (
        "Kernels",
        "When the children of an event are born, averaged over the events of all nodes. "
        "The area under a curve is their number.",
    ),
    "baselines": ("Base rates", "Events that nothing in the data excited."),
    "factors": (
        "What base rates follow",
        "A node's base rate is its level times all of these. Where nodes have shapes of their own, "
        "the band holds eight in ten of them.",
    ),
    "counts": (
        "Observed and fitted counts",
        "The fitted count in each stretch is given all the events before each moment.",
    ),
    "intensity": (
        "Intensity",
        "The rate of events on all nodes together, given those before. Events stand beneath it.",
    ),
    "forecast": (
        "What happens next",
        "From simulated continuations. The band allows for chance, and not for error in the model.",
    ),
    "qq": ("Residuals", "If the model is right, the points lie on the line."),
    "convergence": (
        "Convergence",
        "A jump upward is a trial of other decays or edges; the best is kept.",
    ),
}


@dataclass
class Report:
    model: Model
    events: EventMetadata | None
    session: Session
    summary: dict[str, Any] = field(default_factory=dict)
    history: list[dict[str, Any]] = field(default_factory=list)
    areas: maps.Areas | None = None
    map_nodes: list[Any] | None = None

    @classmethod
    def of(
        cls,
        fit: Fit | Model,
        events: EventMetadata | None,
        session: Session,
        geojson: PathLike | None,
        key: str | None,
        map_nodes: Any,
    ) -> Report:
        model = fit.model if isinstance(fit, Fit) else fit
        require_model(model, "fit")
        report = cls(model, events, session, map_nodes=map_nodes and list(map_nodes))
        if isinstance(fit, Fit):
            if fit.mended is not None and events is not None and _are_same(events, fit.mended):
                report.events = fit.mended
            report.summary, report.history = summaries.of_fit(fit), fit.history
        report.areas = None if geojson is None else maps.Areas(geojson, key, model.nodes)
        return report

    @cached_property
    def _analysis(self) -> Analysis | None:
        """None with no event to compare the model with."""
        if self.events is None:
            return None
        analysis = Analysis(self.model, self.events, self.session)
        return analysis if analysis.totals.any() else None

    @cached_property
    def _ranking(self) -> Ranking:
        """By the fitted events' evidence, unless other events are shown or it was not recorded."""
        evidence = self.model._evidence
        if self._analysis is not None and not (evidence and self.summary):
            evidence = edge_evidence.measured(self._analysis)
        return Ranking(self.model, evidence)

    @cached_property
    def _estimates(self) -> dict[str, Any]:
        if "estimates" in self.summary:
            return {n: self.summary.get(n) for n in ("effects", "estimates", "radius_interval")}
        return summaries.of_estimates(self.model, self.events, self.session)

    @cached_property
    def _residuals(self) -> ResidualChecks:
        assert self._analysis is not None
        return check_residuals(self._analysis, tried_auto=bool(self.summary.get("trials")))

    def figures(self) -> dict[str, Figure]:
        model, events, analysis, window = self.model, self.events, self._analysis, None
        drawn = {
            "matrix": model_plots.matrix(model),
            "edges": edge_plots.edges(model, self._ranking),
        }
        if self._ranking.between_nodes(1):
            drawn["network"] = edge_plots.network(model, self._ranking)
        if model._weights().factors is not None:
            drawn["low_rank"] = edge_plots.low_rank(model)
        if self.areas is not None:
            drawn["map"] = maps.choropleth(model, self.areas, self.map_nodes)
        if events is not None:
            scale, shift = events._clock.conversion_to(model._clock)
            window = (
                scale * events._span[0] + shift,
                scale * events._span[1] + shift,
            )
        drawn |= {
            "kernels": model_plots.kernels(model),
            "baselines": model_plots.baselines(model, window),
        }
        if isinstance(model.baseline, tuple):
            drawn["factors"] = factor_plots.factors(model, self._estimates["effects"])
        if analysis is not None and window is not None and window[1] > window[0]:
            drawn["counts"] = fit_plots.counts(analysis)
            drawn["qq"] = fit_plots.qq(self._residuals.tails, analysis.labels)
            drawn["intensity"] = time_plots.intensity(analysis)
            if ahead := time_plots.forecast(analysis):
                drawn["forecast"] = ahead
        if steps := [step for step in self.history if "trial" not in step]:
            final = self.summary.get("log_likelihood") or steps[-1]["log_likelihood"]
            drawn["convergence"] = fit_plots.convergence(steps, final)
        return drawn

    def write(self, file: Location, reworded: Callable[[str], str] = str) -> None:
        page = self.html(reworded)
        file.parent.make_folder()
        file.write(page)

    def html(self, reworded: Callable[[str], str] = str) -> bytes:
        """Warnings and notes name options as Python does, until they are `reworded`."""
        doubts, summary = list(self.summary.get("warnings", [])), self.summary
        findings = {}
        if not (self._ranking.counts[0] or self.model._weights().factors):
            findings["matrix"] = "No node excites another. All excitation is from a node to itself."
        if self.events is not None and self._analysis is not None:
            # This test has all the events, so it takes the place of the fit's own.
            if any("fail a KS test" in doubt for doubt in self._residuals.doubts):
                doubts = [doubt for doubt in doubts if "fail a KS test" not in doubt]
            doubts, findings["qq"] = doubts + self._residuals.doubts, self._residuals.verdict
            if summary.get("trials") and "q_values" not in summary:
                summary = summary | graph_digest.of_own_edges(
                    self.model, self.events, self.session, summary
                )
            summary = summary | summaries.of_events(self.events)
        excites = self.model._weights().offspring().any()
        idle: tuple[str, ...] = () if excites else ("matrix", "edges", "kernels")
        if len(self.model.nodes) == 1:
            idle += ("matrix",)
        return rendered(
            [(n, *_SECTIONS[n], figure) for n, figure in self.figures().items() if n not in idle],
            title="Hawkes process report",
            facts=digest.facts(self.model, self._ranking, summary | self._estimates),
            warnings=[*map(reworded, doubts)],
            notes=[*map(reworded, summary.get("notes", []))],
            edge_tables=digest.edge_tables(self.model, self._ranking, summary, 20),
            tables=digest.other_tables(summary | self._estimates),
            nothing=None if excites else _NO_EXCITATION,
            findings=findings,
            has_events=self.events is not None,
        )


def figures(
    fit: Fit | Model,
    events: Events | None = None,
    *,
    geojson: PathLike | None = None,
    geojson_key: str | None = None,
    map_nodes: Any = None,
) -> dict[str, Figure]:
    """The report's plots.

    Parameters
    ----------
    fit : Fit or Model
        What to show.
    events : Events, optional
        Events to compare it with.
    geojson : path, optional
        The nodes' areas, for a map.
    geojson_key : str, optional
        The areas' property that holds the nodes' labels. By default, the one that matches most.
    map_nodes : list, optional
        The sources whose influence is mapped. By default, the two that cause the most events.

    Returns
    -------
    dict of matplotlib.figure.Figure
        Always "matrix", "edges", "kernels" and "baselines"; with events "counts", "qq",
        "intensity" and, unless it explodes, "forecast"; with a `Fit` "convergence"; and with
        `geojson` "map". A model that has them also gets "network", "low_rank" and "factors".
    """
    with Session.here() as session:
        return Report.of(fit, events, session, geojson, geojson_key, map_nodes).figures()


def write_report(
    path: PathLike,
    fit: Fit | Model,
    events: Events | None = None,
    *,
    geojson: PathLike | None = None,
    geojson_key: str | None = None,
    map_nodes: Any = None,
) -> None:
    """Write the `figures`, with a summary and any warnings, as one HTML page that works offline.

    Parameters
    ----------
    path : path or URI
        The file to write.
    fit : Fit or Model
        What to show.
    events : Events, optional
        Events to compare it with.
    geojson : path, optional
        The nodes' areas, for a map.
    geojson_key : str, optional
        The areas' property that holds the nodes' labels. By default, the one that matches most.
    map_nodes : list, optional
        The sources whose influence is mapped. By default, the two that cause the most events.
    """
    with Session.here() as session:
        Report.of(fit, events, session, geojson, geojson_key, map_nodes).write(Location.of(path))


def _are_same(given: EventMetadata, mended: EventMetadata) -> bool:
    """A mend keeps where each sequence begins, and counts any event that it drops."""
    size = len(mended) + mended.dropped.get(STRAY, 0)
    return len(given) == size and np.array_equal(given.starts, mended.starts)
