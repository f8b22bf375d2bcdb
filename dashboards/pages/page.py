"""One self-contained HTML page of findings, tables and zoomable charts. It opens offline.

All text is escaped on its way in, and the page's content security policy forbids any network request.
"""

import html
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files
from typing import Any, Literal, NamedTuple, TypeAlias

import jinja2
import plotly.graph_objects as go
from plotly.io.json import to_json_plotly
from plotly.offline import get_plotlyjs

BLUE, ORANGE, GREEN, RED, GREY = "#1d5fa8", "#d9730d", "#1a7f5a", "#c0392b", "#7b8794"
FONT = {"family": "Inter, 'Segoe UI', system-ui, sans-serif", "size": 12, "color": "#323f4b"}
Tone = Literal["good", "warning", "critical", "info", "unknown"]

_THEME = go.layout.Template(
    layout={
        "font": FONT,
        "colorway": [BLUE, ORANGE, GREEN, RED, GREY],
        "margin": {"l": 64, "r": 16, "t": 40, "b": 40},
        "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom"},
        "xaxis": {"gridcolor": "#edf0f3", "zeroline": False, "automargin": True},
        "yaxis": {"gridcolor": "#edf0f3", "zeroline": False, "automargin": True},
    }
)


class Chart(NamedTuple):
    """A figure over time, as the plain data that `charts.js` draws."""

    name: str
    figure: dict[str, Any]


class Link(NamedTuple):
    """Words that lead to a chart, and to a span of its time axis."""

    text: str
    chart: str
    span: tuple[int, int] | None = None


class Card(NamedTuple):
    """A headline figure or finding."""

    label: str
    value: str | Link
    detail: str = ""
    tone: Tone = "info"


class Listing(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[str | Link]]
    tones: Sequence[Tone] = ()  # one for each row, if any


Block: TypeAlias = str | Listing | list[Card] | Chart | go.Figure  # a str is a paragraph


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]
    subtitle: str = ""


def label(text: str) -> str:
    """Users' text for use inside a figure, where Plotly would otherwise read tags and templates."""
    return html.escape(text, quote=False).replace("%{", "%&#123;")


def render(title: str, subtitle: str, sections: Sequence[Section], footer: str = "") -> str:
    """The whole page, with Plotly inside it if it has a figure."""
    figures: list[dict[str, Any]] = []
    charts: dict[str, int] = {}

    def describe(block: Block) -> tuple[str, Any]:
        if isinstance(block, Chart):
            charts[block.name] = len(figures)
            figures.append(block.figure)
        elif isinstance(block, go.Figure):
            figures.append(block.update_layout(template=_THEME).to_dict())
        else:
            return "text" if isinstance(block, str) else "table" if isinstance(
                block, Listing
            ) else "cards", block
        return "figure", (len(figures) - 1, figures[-1]["layout"].get("height", 360))

    described = [(section, [describe(block) for block in section.blocks]) for section in sections]
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("dashboards.pages"), autoescape=True, trim_blocks=True
    )
    return environment.get_template("page.html").render(
        title=title,
        subtitle=subtitle,
        footer=footer,
        sections=described,
        charts=charts,
        figures=to_json_plotly(figures).replace("<", "\\u003c"),
        script=chart_script() if figures else "",
    )


def chart_script() -> str:
    """Plotly, and the few functions that hand it a figure."""
    return f"{get_plotlyjs()}\n;{files(__package__).joinpath('templates/charts.js').read_text('utf-8')}"
