"""What a unit's chart shows, row by row. It follows from the description, so a new kind needs no code here.

A line is an expression over the unit's ticks, which have the estimates, the advice, and `<signal>_read`
for what the twin read. A description that is replaced takes its limits and bands with it.
"""

import math
import re
from collections.abc import Iterator
from typing import Literal, NamedTuple

import polars as pl

from dashboards.pages.page import BLUE, GREEN, GREY, ORANGE, RED
from streams.events.archive import Description
from twin.spec.config import UnitConfig

DARK, PURPLE = "#52606d", "#8e44ad"
IDLE = ("stopped", "maintenance", "failed")  # the twin then only repeats its last estimates
Part = Literal["outputs", "inputs", "goal", "parameters", "misfit"]
Style = Literal["line", "samples", "steps", "limit", "low edge", "high edge"]


class Line(NamedTuple):
    """Two edges of one name make a ribbon."""

    name: str
    value: pl.Expr
    colour: str
    style: Style = "line"


class Row(NamedTuple):
    """Lines that share an axis. A row's `estimate` is where its alerts are marked."""

    part: Part
    title: str
    unit: str
    lines: list[Line]
    estimate: str = ""

    def column(self, line: Line) -> str:
        """What a trend calls one of its lines."""
        return f"{self.part}/{self.title}/{self.unit}/{line.name}/{line.style}"


def rows_of(description: Description) -> list[Row]:
    """The outputs with their residuals, the inputs, the goal, and the watched parameters."""
    config = description.config
    units = dict(config.ESTIMATES) | description.recorded.get("estimates", {})
    rows = [*_outputs(config, description.estimates), *_inputs(description), *_goal(config)]
    for name, band in config.bands().items():
        reference = _estimate(f"{name}_reference")
        reach = band.reach(reference)
        if f"{name}_band" in units:
            reach = pl.coalesce(f"{name}_band", reach)
        is_whole = band.given or f"{name}_band" in units  # or else healthy wander may widen it
        edges = _ribbon("band" if is_whole else "least band", reference, reach, GREEN)
        title = re.sub("^The (.)", lambda first: first[1].upper(), band.label)
        rows.append(Row("parameters", title, units[name], edges + _with_interval(name, units), name))
    if not config.SIGNALS:  # its kind isn't installed, so only the names tell what belongs together
        plain = [name for name in units if not name.endswith(("_sd", "_reference", "_band", "misfit"))]
        rows += [Row("parameters", name, units[name], _with_interval(name, units), name) for name in plain]
    if "misfit" in units:
        lines = [Line("estimate", _estimate("misfit"), BLUE), Line("limit", _constant(1.0), RED, "limit")]
        rows.append(Row("misfit", "Misfit", "", lines, "misfit"))
    return rows


def _outputs(config: UnitConfig, estimates: list[str]) -> Iterator[Row]:
    for name in (name for name in config.SIGNALS if name in config.tags and config.SIGNALS[name].measured):
        title, unit = _title(config, name), _unit(config, name)
        lines = [Line("measured", pl.col(f"{name}_read"), GREY, "samples")]
        if f"{name}_predicted" not in estimates:
            yield Row("outputs", title, unit, lines)
            continue
        predicted = _estimate(f"{name}_predicted")
        yield Row("outputs", title, unit, [*lines, Line("predicted", predicted, BLUE)])
        residual = Line("measured − predicted", pl.col(f"{name}_fresh") - predicted, PURPLE, "samples")
        yield Row("outputs", f"Residual of {name}", unit, [residual])


def _inputs(description: Description) -> Iterator[Row]:
    config = description.config
    for name in config.SIGNALS:
        if name in config.tags and not config.SIGNALS[name].measured and name not in description.setpoints:
            line = Line("input", pl.col(f"{name}_read"), DARK, "steps")
            yield Row("inputs", _title(config, name), _unit(config, name), [line])
    for name in description.setpoints:
        actual = Line("actual", pl.col(f"{name}_actual"), DARK, "steps")
        advised = Line("advised target", pl.col(f"{name}_target"), ORANGE)
        yield Row("inputs", _title(config, name), _unit(config, name), [advised, actual])


def _goal(config: UnitConfig) -> Iterator[Row]:
    if goal := config.goal():
        lines = [Line("estimate", _estimate(goal.estimate), BLUE)]
        for name, limit in zip(("limit", "upper limit"), goal.limits, strict=True):
            lines += [Line(name, _constant(limit), RED, "limit")] * math.isfinite(limit)
        yield Row("goal", f"Goal: {goal.label}", config.ESTIMATES[goal.estimate], lines, goal.estimate)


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
    tags = config.tags[signal].tags if signal in config.tags else ()
    return f"{signal} ({', '.join(tags)})" if tags else signal


def _unit(config: UnitConfig, signal: str) -> str:
    """The model's, or else whatever the plant file says that the tag has."""
    if signal not in config.tags:
        return ""
    return config.SIGNALS[signal].unit or config.tags[signal].unit or ""
