"""What the events say for each edge."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pyarrow as pa

from hawkes_dist.analysis.analysis import Analysis
from hawkes_dist.cluster.session import Session
from hawkes_dist.errors import InputError
from hawkes_dist.events.events import Events, require_events
from hawkes_dist.likelihood.operations import EvidencePass, ValuePass
from hawkes_dist.model.edge_tables import evidence_table
from hawkes_dist.model.fields import Evidence
from hawkes_dist.model.model import Model, require_model
from hawkes_dist.scan.device import HOST
from hawkes_dist.scan.edges import Edges


def evidence(model: Model, events: Events | None = None) -> pa.Table:
    """Each edge with what speaks for it, over all its kernels. A low-rank part has no rows.

    Parameters
    ----------
    model : Model
        Its nodes are matched to the events' by label.
    events : Events, optional
        By default, the fitted events: a fit that chooses its edges records their evidence, as does
        every fit on the command line.

    Returns
    -------
    pyarrow.Table
        source, target and alpha; `events`, the number that are attributed to the edge; and `worth`,
        what log L would lose if the edge went and the target's other causes rose to make up its
        events. The edge with the most events comes first.
    """
    require_model(model)
    found = model._evidence
    if events is not None:
        require_events(events)
        with Session.here() as session:
            found = measured(Analysis(model, events, session))
    if found is None:
        raise InputError("This model has no record of its evidence. Give the events too.")
    return evidence_table(found, model._counted(), model.nodes)


def measured(analysis: Analysis) -> Evidence:
    """In two passes.

    Let a target with n events expect Λ, of which c come through an edge. Without the edge, its
    other causes are scaled by Λ / (Λ - c). So the compensator stays, and Σ log λ gets back
    n·log(Λ / (Λ - c)) of what it loses. Some event may have no other cause, so each node is first
    given one more background event.
    """
    events, aligned = analysis.events, analysis.aligned
    whole, at, nodes = aligned.at, aligned.folded, aligned.nodes
    edges, floor = whole.edges, 1 / max(events._duration, 1e-300)
    pairs, pair = np.unique(edges.pair, return_inverse=True)
    if not len(pairs):
        return Evidence(pairs, np.zeros(0), np.zeros(0))
    attributed, support = analysis.evaluate(EvidencePass(at, floor, by_pair=True))
    # Only the exposure is wanted, which takes no edges.
    bare = replace(whole, alpha=whole.alpha[:0], edges=Edges.none(nodes), factors=None, shapes=None)
    bare = replace(bare, mu=np.ones((nodes, 1)), basis=None)
    exposure = analysis.evaluate(ValuePass(bare)).exposure
    due = HOST.add_up(
        pair, whole.alpha * exposure.ravel()[aligned.groups.columns(edges)], len(pairs)
    )
    target = pairs // nodes
    expected = 1 + (whole.mu * aligned.base_exposure()).sum(axis=1)
    expected += aligned.groups.children(whole, exposure).sum(axis=0)
    worth = support + analysis.totals[target] * np.log1p(-due / expected[target])
    return Evidence(pairs, attributed, worth)
