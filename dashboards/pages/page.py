"""One self-contained HTML page of findings, tables and zoomable charts. It opens offline.

All text is escaped on its way in, and the page's content security policy forbids any network request.
"""

import html
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeAlias

import jinja2
import plotly.graph_objects as go
from plotly.io.json import to_json_plotly
from plotly.offline import get_plotlyjs

BLUE, ORANGE, GREEN, RED, GREY = "#1d5fa8", "#d9730d", "#1a7f5a", "#c0392b", "#7b8794"
Tone = Literal["good", "warning", "critical", "info"]

_THEME = go.layout.Template(
    layout={
        "font": {"family": "Inter, 'Segoe UI', system-ui, sans-serif", "size": 12, "color": "#323f4b"},
        "colorway": [BLUE, ORANGE, GREEN, RED, GREY],
        "margin": {"l": 64, "r": 16, "t": 40, "b": 40},
        "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom"},
        "xaxis": {"gridcolor": "#edf0f3", "zeroline": False, "automargin": True},
        "yaxis": {"gridcolor": "#edf0f3", "zeroline": False, "automargin": True},
    }
)


class Card(NamedTuple):
    """A headline figure or finding."""

    label: str
    value: str
    detail: str = ""
    tone: Tone = "info"


class Listing(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    tones: Sequence[Tone] = ()  # one for each row, if any


Block: TypeAlias = str | Listing | list[Card] | go.Figure  # a str is a paragraph


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]
    subtitle: str = ""


def label(text: str) -> str:
    """Users' text for use inside a figure, where Plotly would otherwise read tags and templates."""
    return html.escape(text, quote=False).replace("%{", "%&#123;")


def render(title: str, subtitle: str, sections: Sequence[Section], footer: str = "") -> str:
    figures: list[go.Figure] = []

    def describe(block: Block) -> tuple[str, Any]:
        if isinstance(block, go.Figure):
            figures.append(block.update_layout(template=_THEME))
            return "figure", (len(figures) - 1, block.layout.height or 360)
        return (
            "text" if isinstance(block, str) else "table" if isinstance(block, Listing) else "cards"
        ), block

    described = [(section, [describe(block) for block in section.blocks]) for section in sections]
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("dashboards.pages"), autoescape=True, trim_blocks=True
    )
    return environment.get_template("page.html").render(
        title=title,
        subtitle=subtitle,
        footer=footer,
        sections=described,
        figures=to_json_plotly([figure.to_dict() for figure in figures]).replace("<", "\\u003c"),
        plotly=get_plotlyjs() if figures else "",
    )
