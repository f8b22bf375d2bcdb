"""The page of a tuning: the verdicts, the certified region and the simulated steps.

The tables are plain text, and the terminal shows the same ones.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from dashboards.pages.page import BLUE, GREEN, GREY, ORANGE, RED, Card, Listing, Section, Tone, render
from twin.units.column.study.tuning import response
from twin.units.column.study.tuning.lmi import Form
from twin.units.column.study.tuning.search import Region
from twin.units.column.study.tuning.study import Assessment, Study

COLOURS = (BLUE, GREEN, ORANGE, GREY)
SYMBOLS = ("star", "diamond", "square", "circle")
SHADES = {
    "not stable": "#ffffff",
    "stable in each direction alone": "#f6e3c8",
    "certified, Wirtinger": "#d3e4f5",
    "certified, Moon": "#9cc3ea",
}
PROMISE = (
    "A certificate covers the plant file's model under any sequence of directions. It doesn't cover model "
    "error or the pumps' limits, and it promises a bounded error, not the absence of ripple."
)


def page(unit: str, study: Study, assessments: Sequence[Assessment], regions: Mapping[Form, Region]) -> str:
    """The whole page, as HTML."""
    cards = [Card(item.name, gains_text(item), item.reason, _tone(item)) for item in assessments]
    region_note = (
        "Each cell is one pair of gains. Between the certified cells and the white ones lie gains that are "
        "stable in each direction alone, some of which switching destabilises. The lines are the bound on "
        f"Σ y² + {study.weight:.3g} w², where w is the summed error, as multiples of its least value. "
        "Proposed gains also keep a phase margin, so they may lie away from that least value."
    )
    sections = [
        Section("Verdicts", [study.basis, cards, verdict_table(assessments), PROMISE]),
        Section("Certified region", [_region(regions, study.form, assessments), region_note]),
    ]
    if simulated := [item for item in assessments if item.steps]:
        blocks = (_steps(study, assessments), step_table(study, simulated), ripple_note(study))
        sections.append(Section("Simulated steps", blocks, "without noise or pump limits"))
    subtitle = f"Verdicts by {study.form.title()}'s certificate. ki is per tick of {study.config.period}."
    return render(f"PI tuning of {unit}", subtitle, sections)


def gains_text(item: Assessment) -> str:
    """One pair, or a pair for each direction."""
    rising, *falling = (f"kp {gains.kp:g}, ki {gains.ki:g}" for gains in item.schedule.distinct)
    return f"{rising} rising; {falling[0]} falling" if falling else rising


def verdict_table(assessments: Sequence[Assessment]) -> Listing:
    """A row of certificates and margins for each set of gains."""

    def row(item: Assessment) -> list[str]:
        kp, ki = (" / ".join(f"{gains[axis]:g}" for gains in item.schedule.distinct) for axis in (0, 1))
        holds = ("yes" if holds else "no" for holds in item.certificates.values())
        phases = " / ".join(f"{margin.phase:.0f}°" if margin else "none" for margin in item.margins)
        return [item.name, kp, ki, *holds, f"{item.cost:.4g}" if math.isfinite(item.cost) else "-", phases]

    header = ("gains", "kp", "ki", "Moon", "Wirtinger", "cost bound", "phase margin")
    return Listing(header, [*map(row, assessments)], [*map(_tone, assessments)])


def step_table(study: Study, assessments: Sequence[Assessment]) -> Listing:
    """A row of simulated steps for each set of gains."""
    period = float(study.config.period)

    def summary(step: response.Step) -> str:
        quality = response.quality(step)
        settling = "never" if quality.settling_5 is None else f"{quality.settling_5 * period:g} s"
        return f"{quality.overshoot:.1f}%, {settling}, {quality.largest_move:.3g} Hz"

    def ripple(item: Assessment) -> str:
        assert item.ripple
        low, high, ticks = item.ripple
        if ticks:
            return f"{low:+.3g} to {high:+.3g}, every {ticks * period:.4g} s"
        return "none" if max(-low, high) < 0.001 * (study.high - study.low) else "not settled"

    low, high = f"{study.low:g}", f"{study.high:g}"
    header = ("gains", f"{low} to {high}: overshoot, 5% settling, pump move", f"{high} to {low}")
    rows = [[item.name, *map(summary, item.steps), ripple(item)] for item in assessments]
    return Listing((*header, f"ripple at {high}"), rows)


def ripple_note(study: Study) -> str:
    """Says at which level there is no ripple."""
    level = response.neutral_level(study.column)
    where = "" if level is None else f", except at {level:.3g}"
    return f"Ripple arises where the two directions need different inputs for the same turbidity{where}."


def _tone(item: Assessment) -> Tone:
    return "good" if item.certified else "critical" if item.unstable else "warning"


def _region(regions: Mapping[Form, Region], form: Form, assessments: Sequence[Assessment]) -> go.Figure:
    grid, cost = regions[form].grid, regions[form].cost
    layers = [regions[form].stable, 2 * regions["wirtinger"].certified, 3 * regions["moon"].certified]
    level = np.max(layers, axis=0).astype(int).T
    scale = [[(i + edge) / len(SHADES), shade] for i, shade in enumerate(SHADES.values()) for edge in (0, 1)]
    figure = go.Figure(layout={"height": 560, "xaxis_title": "kp", "yaxis_title": "ki, per tick"})
    figure.update_layout(legend={"y": -0.14, "yanchor": "top"})
    figure.add_heatmap(
        x=grid.kp,
        y=grid.ki,
        z=level,
        text=np.array(list(SHADES))[level].tolist(),
        hovertemplate="kp %{x}, ki %{y}: %{text}<extra></extra>",
        colorscale=scale,
        zmin=-0.5,
        zmax=len(SHADES) - 0.5,
        showscale=False,
        xgap=1,
        ygap=1,
    )
    for name, shade in list(SHADES.items())[1:]:
        marker = {"symbol": "square", "size": 14, "color": shade}
        figure.add_scatter(x=[None], y=[None], name=name, mode="markers", marker=marker)
    for multiple in (1.1, 1.5, 3) if np.isfinite(cost).any() else ():
        figure.add_contour(
            x=grid.kp,
            y=grid.ki,
            z=np.minimum(cost / cost.min(), 10).T,
            contours={"start": multiple, "end": multiple, "coloring": "none", "showlabels": True},
            line={"color": "#12283f", "width": 1},
            showlegend=False,
            hoverinfo="skip",
        )
    for item, colour, symbol in zip(assessments, COLOURS, SYMBOLS, strict=False):
        kp, ki = zip(*item.schedule.distinct, strict=True)
        marker = {
            "symbol": symbol,
            "size": 24 if symbol == "star" else 12,
            "line": {"color": "white", "width": 1},
        }
        marker["color"] = RED if _tone(item) == "critical" else colour
        figure.add_scatter(x=kp, y=ki, name=item.name, mode="markers", marker=marker)
    return figure


def _steps(study: Study, assessments: Sequence[Assessment]) -> go.Figure:
    figure = make_subplots(2, 2, shared_xaxes=True, vertical_spacing=0.05, horizontal_spacing=0.06)
    ticks = next(len(item.steps[0].y) for item in assessments if item.steps) // 3
    shown = slice(0, ticks, max(ticks // 2000, 1))
    for item, colour in zip(assessments, COLOURS, strict=False):
        for column, step in enumerate(item.steps, 1):
            minutes = np.arange(len(step.y))[shown] * float(study.config.period) / 60
            for row, values in enumerate((step.y, step.u), 1):
                style = {"line_color": colour, "legendgroup": item.name, "showlegend": row == column == 1}
                figure.add_scatter(x=minutes, y=values[shown], name=item.name, row=row, col=column, **style)
    for column, target in enumerate((study.high, study.low), 1):
        figure.add_hline(target, line={"color": GREY, "dash": "dot", "width": 1}, row=1, col=column)
    figure.update_xaxes(title_text="minutes", row=2)
    figure.update_yaxes(title_text="turbidity", row=1, col=1)
    figure.update_yaxes(title_text="change of feed - discharge, Hz", row=2, col=1)
    return figure.update_layout(height=560)
