"""The page of plots that goes with a fit."""

from collections.abc import Sequence

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from dashboards.pages import page
from dashboards.pages.page import BLUE, GREY, ORANGE, RED, Block, Card, Listing, Section, Tone
from twin.arrays import Array
from twin.identify import noise, wording
from twin.identify.record import Record, runs
from twin.identify.result import Check, Fit
from twin.identify.validation import held_out
from twin.spec.config import UnitConfig

MOST_POINTS = 12_000  # of a trace
TONES: dict[str, Tone] = {
    "fitted": "good",
    "confirmed": "info",
    "can't tell": "warning",
    "refuted": "critical",
}


def render(unit: str, subtitle: str, config: UnitConfig, record: Record, fit: Fit) -> str:
    """The whole page, as HTML."""
    tones = [TONES[estimate.verdict] for estimate in fit.estimates]
    parameters = Listing(wording.PARAMETER_HEADER, list(map(wording.parameter_row, fit.estimates)), tones)
    findings: list[Block] = [
        _cards(fit),
        *(f"Caution: {caution}" for caution in wording.cautions(fit)),
        *wording.remedies(fit.estimates),
        *fit.notes,
    ]
    sections = [
        Section("Findings", findings),
        Section("Parameters", [parameters]),
        Section(
            "The record",
            [_record(config, fit.record or record, fit.checks)],
            "shaded stretches were held out",
        ),
    ]
    if fit.checks:
        scores = Listing(wording.CHECK_HEADER, [wording.check_row(x) for x in (*fit.checks, *fit.rivals)])
        explanation = (
            "A fit of 100% is perfect, and 0% is no better than the mean; noise alone keeps it below 100%. "
            "Bars beyond the dashed lines show errors that the model could have foreseen."
        )
        blocks: list[Block] = [scores, explanation, *map(_correlations, fit.checks)]
        sections.append(
            Section("Validation", blocks, "on the held-out quarter, with a model fitted without it")
        )
    return page.render(f"Fit of {unit}", subtitle, sections)


def _cards(fit: Fit) -> list[Card]:
    kept = sum(estimate.verdict in ("can't tell", "refuted") for estimate in fit.estimates)
    determined, detail = (
        len(fit.estimates) - kept,
        f"{kept} kept at the old value" if kept else "each with an interval",
    )
    cards = [
        Card(
            "Parameters determined by the data",
            f"{determined} of {len(fit.estimates)}",
            detail,
            "warning" if kept else "good",
        )
    ]
    for check in fit.checks:
        faults = wording.faults(check)
        old = "" if np.isnan(check.before) else f"the old file: {wording.percentage(check.before)}"
        cards += [
            Card(f"Simulated {check.output}, held out", wording.percentage(check.simulation), old),
            Card(
                f"Residuals of {check.output}",
                "not white" if faults else "white",
                ", ".join(faults),
                "warning" if faults else "good",
            ),
        ]
    return cards


def _record(config: UnitConfig, record: Record, checks: Sequence[Check]) -> go.Figure:
    """The outputs against the model, what is left of them, and the inputs."""
    models = {check.output: check.simulated for check in checks}
    rows: list[tuple[str, list[tuple[str, Array, str]]]] = []
    for name, signal in config.SIGNALS.items():
        x, title = record.signals.get(name), f"{name}, {signal.unit}".rstrip(", ")
        if x is None or config.constant(name) is not None or not signal.required:
            continue
        rows.append((title, [("measured", x, GREY) if signal.measured else ("input", x, ORANGE)]))
        if name in models:
            rows[-1][1].append(("model", models[name], BLUE))
            rows.append((f"{name} less the model", [("measured", x - models[name], GREY)]))
    figure = make_subplots(
        len(rows),
        shared_xaxes=True,
        vertical_spacing=0.25 / len(rows),
        subplot_titles=[title for title, _ in rows],
    )
    for row, (_, traces) in enumerate(rows, 1):
        for name, x, colour in traces:
            line = {
                "color": colour,
                "width": 1.5 if name == "model" else 1,
                "shape": "hv" if name == "input" else "linear",
            }
            figure.add_scatter(
                **_points(record, x), name=name, line=line, mode="lines", showlegend=row == 1, row=row, col=1
            )
    held = held_out(record)
    for run in runs(np.diff(held, prepend=~held[0])) if checks else ():
        if held[run.start]:
            x0, x1 = record.times[[run.start, run.stop - 1]].tolist()
            figure.add_vrect(x0=x0, x1=x1, fillcolor=BLUE, opacity=0.07, line_width=0)
    figure.update_annotations(x=0, xanchor="left", font_size=12).update_xaxes(type="date")
    figure.update_xaxes(title="UTC", row=len(rows), col=1)
    return figure.update_layout(height=90 + 170 * len(rows), legend={"x": 0.5, "xanchor": "center", "y": 1})


def _points(record: Record, x: Array) -> dict[str, Array]:
    """A thinned trace that breaks between segments and at holes."""
    ticks, restarts, *_ = noise.memory_of(record, x, coloured=False)
    every = 1 + len(ticks) // MOST_POINTS
    ticks, breaks = ticks[::every], np.flatnonzero(np.diff(np.cumsum(restarts)[::every])) + 1
    times = record.times[ticks].astype(float)
    return {"x": np.insert(times, breaks, times[breaks]), "y": np.insert(x[ticks], breaks, np.nan)}


def _correlations(check: Check) -> go.Figure:
    panels = {f"{check.output}: errors with earlier errors": check.auto}
    panels |= {f"with moves of {name}": correlation for name, correlation in check.cross.items()}
    figure = make_subplots(
        1, len(panels), shared_yaxes=True, subplot_titles=list(panels), horizontal_spacing=0.02
    )
    for column, (values, limit) in enumerate(panels.values(), 1):
        figure.add_bar(
            y=values,
            marker_color=[RED if abs(x) > limit else BLUE for x in values],
            name="",
            row=1,
            col=column,
        )
        for edge in (-limit, limit):
            figure.add_hline(edge, line={"dash": "dash", "color": GREY, "width": 1}, row=1, col=column)
    reach = 1.5 * max(max(x.limit, x.largest) for x in panels.values())
    figure.update_annotations(font_size=12).update_xaxes(title="lag").update_yaxes(range=[-reach, reach])
    return figure.update_layout(height=250, showlegend=False)
