"""Choropleths of a node's influence, from a GeoJSON file."""

from __future__ import annotations

import json
from typing import Any

import numpy as np
from matplotlib.collections import PathCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.path import Path

from hawkes_dist.errors import InputError, listing
from hawkes_dist.events.labels import positions
from hawkes_dist.io.files import Location, PathLike
from hawkes_dist.io.formats.text import Text
from hawkes_dist.model.model import Model
from hawkes_dist.report.ranking import activity
from hawkes_dist.report.style import ACCENT, SHADES, literal, panels

_NAMED_AREAS = 60


class Areas:
    """Outlines, and the node that each stands for."""

    def __init__(self, file: PathLike, key: str | None, nodes: list[Any]) -> None:
        data = Text(Location.of(file), None, []).whole()
        try:
            features = [
                f
                for f in json.loads(data)["features"]
                if "Polygon" in (f["geometry"] or {}).get("type", "")
            ]
            self.outlines = [_outline(feature["geometry"]) for feature in features]
            properties = [
                {"id": feature.get("id")} | (feature.get("properties") or {})
                for feature in features
            ]
            matches = {
                name: positions([each.get(name) for each in properties], nodes)
                for name in properties[0]
            }
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
            raise InputError(
                f"{file} is not a GeoJSON collection of polygons ({error!r}). Export it as one."
            ) from None
        found = {name: len(set(places[places >= 0])) for name, places in matches.items()}
        best = (
            [key]
            if key is not None
            else [name for name in found if found[name] == max(found.values())]
        )
        if not found.get(best[0]) or any(
            (matches[name] != matches[best[0]]).any() for name in best
        ):
            raise InputError(
                f"It is not clear which property of {file} holds the nodes' labels "
                f"({listing(nodes, 5)}). "
                f"Its properties are {listing(list(matches))}; name one with geojson_key=."
            )
        self.places = matches[best[0]]


def _outline(geometry: dict[str, Any]) -> Path:
    polygons = (
        geometry["coordinates"] if geometry["type"] == "MultiPolygon" else [geometry["coordinates"]]
    )
    return Path.make_compound_path(
        *(Path(np.array(r, float)[:, :2], closed=True) for rings in polygons for r in rings)
    )


def choropleth(model: Model, areas: Areas, sources: list[Any] | None) -> Figure:
    """The children that one event on each source has in every area.

    By default, the two that cause the most events elsewhere. A rare node's α is mostly noise.
    """
    pairs = model._weights().pairs()
    mapped = np.unique(areas.places[areas.places >= 0])
    on_others = (pairs.children() - pairs.diagonal()) * activity(model)
    chosen = mapped[np.argsort(-on_others[mapped], kind="stable")[:2]]
    if sources and (chosen := positions(sources, model.nodes)).min() < 0:
        raise InputError(
            f"map_nodes has {sources[int(chosen.argmin())]!r}, which is not among the nodes "
            f"{listing(model.nodes)}."
        )
    rows = -(-len(chosen) // 2)
    figure, axes = panels(rows, min(len(chosen), 2), 5.2 * rows)
    corners = np.vstack([outline.vertices for outline in areas.outlines])
    in_degrees = np.abs(corners).max() <= 180 and np.abs(corners[:, 1]).max() < 89
    columns = [pairs.block(np.arange(pairs.nodes), np.array([source]))[:, 0] for source in chosen]
    scale = Normalize(0, max(column[mapped].max() for column in columns) or 1)
    for each, source, weights in zip(axes, chosen, columns, strict=False):
        shapes = PathCollection(
            areas.outlines, cmap=SHADES, norm=scale, edgecolors="#666", linewidths=0.4
        )
        shapes.set_array(np.ma.masked_where(areas.places < 0, weights[areas.places]))
        own = [
            outline
            for outline, place in zip(areas.outlines, areas.places, strict=True)
            if place == source
        ]
        for collection in (
            shapes,
            PathCollection(own, facecolors="none", edgecolors=ACCENT, linewidths=2),
        ):
            each.add_collection(collection, autolim=False)
        for outline, place in zip(areas.outlines, areas.places, strict=True):
            if place >= 0 and len(mapped) <= _NAMED_AREAS:
                shade = "white" if scale(weights[place]) > 0.6 else "black"
                x, y = outline.get_extents().get_points().mean(axis=0)
                each.text(
                    x,
                    y,
                    literal(model.nodes[place], 10),
                    ha="center",
                    va="center",
                    fontsize=7,
                    color=shade,
                )
        each.update_datalim(corners)
        each.autoscale_view()
        each.set_aspect(1 / np.cos(np.radians(corners[:, 1].mean())) if in_degrees else 1)
        each.set_title(f"Source: {literal(model.nodes[source])}")
    for each in axes:
        each.set_axis_off()
    figure.colorbar(shapes, ax=axes, shrink=0.7, label="children in each target area (α)")
    return figure
