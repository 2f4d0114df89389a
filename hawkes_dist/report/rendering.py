"""Tables and figures as one HTML page that needs nothing else."""

from __future__ import annotations

import base64
import io
import warnings
from importlib import resources
from typing import TYPE_CHECKING, Any

import jinja2

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def rendered(sections: list[tuple[str, str, str, Figure]], **context: Any) -> bytes:
    """A section has a name, a title, a hint and a figure. page.html has the other names."""
    source = resources.files(__package__).joinpath("page.html").read_text("utf-8")
    drawn = [(*words, base64.b64encode(png(figure)).decode()) for *words, figure in sections]
    template = jinja2.Environment(autoescape=True).from_string(source)
    return template.render(sections=drawn, **context).encode(errors="replace")


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    # A label's script may be missing from the font. The tables have it whole.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(buffer, format="png", dpi=110, metadata={"Software": None})
    return buffer.getvalue()
