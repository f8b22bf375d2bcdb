"""What a unit's chart shows, row by row. It follows from the configuration, so a new kind needs no code here.

A line is an expression over the unit's ticks, which have the estimates, the advice, and `<signal>_read`
for what the twin read. A configuration that is replaced takes its limits and bands with it.
"""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Literal, NamedTuple

import polars as pl

from dashboards.pages.page import BLUE, GREEN, GREY, ORANGE, RED
from dashboards.words import parameter_labels
from streams.events.archive import Description
from twin.alerts.messages import capitalized
from twin.spec.config import UnitConfig

DARK, PURPLE = "#52606d", "#8e44ad"
IDLE = ("stopped", "maintenance", "failed")  # the twin then only repeats its last estimates
Part = Literal["outputs", "inputs", "goal", "parameters", "misfit"]
Style = Literal["line", "judged", "samples", "steps", "limit", "low edge", "high edge"]
JUDGED, BAND = "judged value", "band"  # the lines of a row that shows what a detector judged


class Line(NamedTuple):
    """Two edges of one name make a ribbon."""

    name: str
    value: pl.Expr
    colour: str
    style: Style = "line"


class Row(NamedTuple):
    """Lines that share an axis. `estimate` names the estimate or signal whose alerts are marked on it."""

    part: Part
    title: str
    unit: str
    lines: list[Line]
    estimate: str = ""

    def column(self, line: Line) -> str:
        """What a trend calls one of its lines."""
        return f"{self.part}/{self.title}/{self.unit}/{line.name}/{line.style}"


def rows_of(description: Description) -> list[Row]:
    """The outputs with their residuals, the inputs, the goal, and the monitored parameters."""
    config, stored = description.config, description.recorded.get("estimates", {})
    units = {name: config.unit_of(name) or unit for name, unit in (dict(config.ESTIMATES) | stored).items()}
    rows = [*_outputs(config, description.estimates), *_inputs(description), *_goal(config)]
    judged = judged_in(description)
    rows += [_judged(config, name, units) for name in sorted(judged, key=lambda x: x in config.bands())]
    for name, band in config.bands().items():
        reference = _estimate(f"{name}_reference")
        if name in judged:
            beside = [Line("reference", reference, GREEN)]
        else:  # it isn't stored what was judged, so this is the nearest that can be shown
            reach = band.reach(reference)
            if f"{name}_band" in units:
                reach = pl.coalesce(f"{name}_band", reach)
            is_whole = band.given or f"{name}_band" in units  # or else healthy wander may widen it
            beside = _ribbon("band" if is_whole else "least band", reference, reach, GREEN)
        title = f"{_heading(band.label)}, estimated"
        rows.append(Row("parameters", title, units[name], beside + _with_interval(name, units), name))
    if config.SIGNALS:
        drawn = {row.estimate for row in rows}
        plain = [x.estimate for x in config.rules().values() if x.estimate in units.keys() - drawn]
    else:  # its kind isn't installed, so only the names tell what belongs together
        parts = {f"{name}_{part}" for name in judged for part in ("judged", "low", "high")}
        plain = [x for x in units if x not in parts and not x.endswith(("_sd", "_reference", "_band"))]
    for name in (name for name in dict.fromkeys(plain) if name != "misfit"):
        rows.append(Row("parameters", name, units[name], _with_interval(name, units), name))
    if "misfit" in units:
        lines = [Line("estimate", _estimate("misfit"), BLUE), Line("limit", _constant(1.0), RED, "limit")]
        rows.append(Row("misfit", "Misfit", "", lines, "misfit"))
    return rows


def judged_in(description: Description) -> list[str]:
    """What has the estimates `_judged`, `_low` and `_high`. An earlier release or an outside kind may not."""
    stored = description.recorded.get("estimates", {})
    names = (name.removesuffix("_judged") for name in stored if name.endswith("_judged"))
    return [name for name in names if f"{name}_low" in stored and f"{name}_high" in stored]


def judged_columns(columns: Sequence[str]) -> Iterator[tuple[str, str, str]]:
    """Of a trend's columns, each judged value with its low and its high limit."""
    for name in columns:
        if (row := name.removesuffix(f"/{JUDGED}/judged")) != name:
            yield name, f"{row}/{BAND}/low edge", f"{row}/{BAND}/high edge"


def _judged(config: UnitConfig, name: str, units: Mapping[str, str]) -> Row:
    """The value that a detector judged, between the limits that it judged it by."""
    estimate, labels = f"{name}_judged", parameter_labels(config)
    subject = next((rule.subject for rule in config.rules().values() if rule.estimate == estimate), "")
    title = f"Drift check: {labels[name]}" if name in labels else f"{capitalized(name)} check: {subject}"
    lines = [
        Line(BAND, _estimate(f"{name}_low"), GREEN, "low edge"),
        Line(BAND, _estimate(f"{name}_high"), GREEN, "high edge"),
        Line(JUDGED, _estimate(estimate), DARK, "judged"),
    ]
    return Row("parameters", title.removesuffix(": "), units[estimate], lines, estimate)


def _outputs(config: UnitConfig, estimates: list[str]) -> Iterator[Row]:
    for name in (name for name in config.SIGNALS if name in config.tags and config.SIGNALS[name].measured):
        title, unit = _title(config, name), config.unit_of(name)
        lines = [Line("measured", pl.col(f"{name}_read"), GREY, "samples")]
        if f"{name}_predicted" not in estimates:
            yield Row("outputs", title, unit, lines, name)
            continue
        predicted = _estimate(f"{name}_predicted")
        yield Row("outputs", title, unit, [*lines, Line("predicted", predicted, BLUE)], name)
        residual = Line("measured − predicted", pl.col(f"{name}_fresh") - predicted, PURPLE, "samples")
        yield Row("outputs", f"Residual of {config.label_of(name)}", unit, [residual])


def _inputs(description: Description) -> Iterator[Row]:
    config = description.config
    for name in config.SIGNALS:
        if name in config.tags and not config.SIGNALS[name].measured and name not in description.setpoints:
            line = Line("input", pl.col(f"{name}_read"), DARK, "steps")
            yield Row("inputs", _title(config, name), config.unit_of(name), [line], name)
    for name in description.setpoints:
        actual = Line("actual", pl.col(f"{name}_actual"), DARK, "steps")
        advised = Line("advised target", pl.col(f"{name}_target"), ORANGE)
        yield Row("inputs", _title(config, name), config.unit_of(name), [advised, actual], name)


def _goal(config: UnitConfig) -> Iterator[Row]:
    if goal := config.goal():
        lines = [Line("estimate", _estimate(goal.estimate), BLUE)]
        for name, limit in zip(("limit", "upper limit"), goal.limits, strict=True):
            lines += [Line(name, _constant(limit), RED, "limit")] * math.isfinite(limit)
        yield Row("goal", f"Goal: {goal.label}", config.unit_of(goal.estimate), lines, goal.estimate)


def _with_interval(name: str, estimates: dict[str, str]) -> list[Line]:
    value = _estimate(name)
    interval = _ribbon("95% interval", value, 1.96 * pl.col(f"{name}_sd"), BLUE)
    return [*interval * (f"{name}_sd" in estimates), Line("estimate", value, BLUE)]


def _ribbon(name: str, middle: pl.Expr, reach: pl.Expr | float, colour: str) -> list[Line]:
    return [Line(name, middle - reach, colour, "low edge"), Line(name, middle + reach, colour, "high edge")]


def _estimate(name: str) -> pl.Expr:
    return pl.when(~pl.col("idle")).then(pl.col(name))


def _constant(value: float) -> pl.Expr:
    return pl.repeat(value, pl.len(), dtype=pl.Float64)


def _title(config: UnitConfig, signal: str) -> str:
    return config.named(signal) if signal in config.tags else signal


def _heading(label: str) -> str:
    """A label that begins with "the" is ours, and was made for the middle of a sentence."""
    return re.sub("^[Tt]he (.)", lambda first: first[1].upper(), label)
