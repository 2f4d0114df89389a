"""What caused each event."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from hawkes_dist.analysis.aligned_model import AlignedModel
from hawkes_dist.events.events import Events
from hawkes_dist.model.model import Model


def attribute(model: Model, events: Events) -> pa.Table:
    """What caused each event.

    Parameters
    ----------
    model : Model
        Its nodes are matched to the events' by label.
    events : Events
        The events to explain.

    Returns
    -------
    pyarrow.Table
        A row for each event: the probability that it is `background`, its likeliest `parent` (a
        position in the events, or null where nothing excites it), and that `parent_probability`.
        An event that the model holds to be impossible, or that is not scored, has null
        probabilities.
    """
    aligned = AlignedModel(model, events)
    found = aligned.by_event(parents=True)
    base = aligned.base_rates()
    impossible = (base + found.excitation == 0) | ~events.scored
    intensity = np.where(impossible, 1.0, base + found.excitation)
    return pa.table(
        {
            "background": pa.array(base / intensity, mask=impossible),
            "parent": pa.array(found.parent, mask=found.parent < 0),
            "parent_probability": pa.array(
                np.minimum(found.parent_rate / intensity, 1), mask=impossible
            ),
        }
    )
