"""Grafana's panels, and their queries.

A timeline shows one number for each row, which a value mapping turns into a word and a colour. Green is kept
for what the twin has looked at and found well. Where a worker is down there is no series, and so no colour.
"""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from grafana_foundation_sdk.builders import common, dashboard, prometheus, statetimeline, table, timeseries
from grafana_foundation_sdk.models import dashboard as models
from grafana_foundation_sdk.models.common import LegendDisplayMode, LegendPlacement
from grafana_foundation_sdk.models.prometheus import PromQueryFormat

from dashboards.monitoring import metrics, rules
from dashboards.monitoring.metrics import Metric
from twin.alerts.watches import NOT_WATCHING

# Grafana escapes the choice for a regular expression, and between backticks PromQL takes that as it is.
RUN, UNIT = "run=~`${run:regex}`", "unit=~`${unit:regex}`"
DASHED = [models.DynamicConfigValue("custom.lineStyle", {"fill": "dash", "dash": [6, 6]})]
GREY = "#8e8e8e"
NO_DATA = "no data"
STATUS_COLOURS = {"ok": "green", "untrusted": "orange", "stale": "yellow", "failed": "red"}


class Query(NamedTuple):
    """A PromQL expression, and the pattern that names its lines."""

    expression: str
    legend: str


class State(NamedTuple):
    """A word on a timeline, and the series that are in that state."""

    text: str
    colour: str
    series: str


@dataclass(frozen=True)
class Scope:
    """The units that a dashboard shows: those chosen, and of one kind if it has one."""

    kind: str | None = None

    def units(self) -> str:
        """Every unit that can be chosen."""
        kind = f", kind={_quoted(self.kind)}" if self.kind else ""
        return f"{metrics.UNIT_INFO.name}{{{RUN}{kind}}}"

    def query(self, expression: str, by: Sequence[str] = (), legend: str = "") -> Query:
        """One line for each unit and `by`, whichever worker ran it."""
        labels = ["unit", *by]
        expression = f"max by ({', '.join(labels)}) ({expression})"
        if self.kind:
            expression += f" and on (unit) {self.units()}"
        return Query(expression, " ".join([*(f"{{{{{label}}}}}" for label in labels), legend]).strip())

    def line(self, metric: Metric, legend: str = "") -> Query:
        """A metric that has one series for each unit."""
        return self.query(chosen(metric), legend=legend)


def chosen(metric: Metric, *matchers: str) -> str:
    """A metric's series for the chosen run and units."""
    return f"{metric.name}{{{', '.join([RUN, UNIT, *matchers])}}}"


SILENT = f"({rules.silent(*map(chosen, (metrics.AGE, metrics.AGE_LIMIT, metrics.MEASUREMENTS)))})"


def chart(title: str, *queries: Query, unit: str = "none", span: int = 12) -> Any:
    """Lines over time. References, edges and targets are dashed."""
    panel = timeseries.Panel().unit(unit).legend(_legend())
    return _filled(
        panel.override_by_regexp("/.*[ _](reference|low|high|target)$/", DASHED), title, queries, span
    )


def modes(scope: Scope, known: Iterable[str]) -> Any:
    """A row for each mode, since a plant file may name modes that aren't `known` here."""
    active = f"{chosen(metrics.MODE)} == 1"
    states = [State(NO_DATA, GREY, f"{active} and on (unit) {SILENT}")]
    for mode in dict.fromkeys([*known, "stopped"]):
        series = chosen(metrics.MODE, f"mode={_quoted(mode)}")
        states.append(State(mode, GREY if mode == "stopped" else "blue", f"{series} == 1"))
    return _timeline(scope, "Modes", ["mode"], [*states, State("in this mode", "blue", active)])


def alerts(scope: Scope) -> Any:
    """A row for each alert that has fired, and for each drift that is watched for."""
    firing = f"{chosen(metrics.ALERT)} == 1"
    watches = f'label_replace({chosen(metrics.WATCHING)}, "alert", "${{1}}_drift", "watch", "(.*)")'
    states = [
        State("shelved", "purple", f"{firing} and on (unit, alert) {chosen(metrics.SHELVED)} == 1"),
        State("acknowledged", "yellow", f"{chosen(metrics.ACKNOWLEDGED)} == 1"),
        State("firing", "red", firing),
        State("maintenance", "blue", f"{watches} and on (unit) {chosen(metrics.MAINTENANCE)} == 1"),
        State(NO_DATA, GREY, f"{watches} and on (unit) {SILENT}"),
        State(NOT_WATCHING, GREY, f"{watches} == 0"),
        State("watched, no drift", "green", f"{watches} == 1"),
        State("not known to be watched", GREY, watches),
    ]
    return _timeline(scope, "Alerts", ["alert"], states)


def advice(scope: Scope) -> Any:
    """A row for each unit, with the status of its advice."""
    states = [State(NO_DATA, GREY, f"{chosen(metrics.STATUS)} and on (unit) {SILENT}")]
    for status in metrics.STATUSES:
        current = chosen(metrics.STATUS, f'status="{status}"')
        states.append(State(status, STATUS_COLOURS.get(status, GREY), f"{current} == 1"))
    return _timeline(scope, "Advice", [], states)


def drift_ratio(scope: Scope) -> Any:
    """It has a gap where nothing is watching, since the estimate then doesn't move."""
    idle = f'label_replace({chosen(metrics.WATCHING)}, "parameter", "$1", "watch", "(.*)") == 0'
    ratio = chosen(metrics.DRIFT)
    unwatched = f"({ratio} and on (unit, parameter) {idle}) or ({ratio} and on (unit) {SILENT})"
    return chart(
        "Drift (±1 is the edge of the band)", scope.query(f"({unwatched}) * NaN or {ratio}", ["parameter"])
    )


def words(scope: Scope, title: str, metric: Metric, labels: Sequence[str]) -> Any:
    """A table of a metric's labels at the end of the time range. A unit whose data has stopped says so."""
    state, series = labels[-2], chosen(metric)
    silenced = f"group without (reason) ({series} and on (unit) {SILENT})"
    expression = f'label_replace({silenced}, "{state}", "{NO_DATA}", "", "") or on (unit) {series}'
    query = prometheus.Dataquery().expr(scope.query(expression, labels).expression).ref_id("A")
    columns = {
        "excludeByName": {"Time": True, "Value": True},
        "indexByName": {label: index for index, label in enumerate(["unit", *labels])},
    }
    panel = table.Panel().with_target(query.instant().format(PromQueryFormat.TABLE))
    panel.with_transformation(models.DataTransformerConfig("organize", options=columns))
    return panel.title(title).span(12).height(8)


def _timeline(scope: Scope, title: str, by: Sequence[str], states: Sequence[State]) -> Any:
    """A row has the first state that it is in. Coloured by thresholds, Grafana would ignore the mappings."""
    coded, labels = dict(enumerate(states, 1)), ", ".join(["unit", *by])
    expression = " or ".join(
        f"group by ({labels}) ({state.series}) * {code}" for code, state in coded.items()
    )
    mappings = {str(n): models.ValueMappingResult(s.text, s.colour, index=n) for n, s in coded.items()}
    colour = dashboard.FieldColor().mode(models.FieldColorModeId.FIXED).fixed_color(GREY)
    panel = statetimeline.Panel().legend(_legend()).color_scheme(colour).mappings([models.ValueMap(mappings)])
    return _filled(panel, title, [scope.query(expression, by)], 12)


def _legend() -> Any:
    legend = common.VizLegendOptions().show_legend(True).display_mode(LegendDisplayMode.LIST)
    return legend.placement(LegendPlacement.BOTTOM)


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _filled(panel: Any, title: str, queries: Sequence[Query], span: int) -> Any:
    for number, (expression, legend) in enumerate(queries):
        name = chr(ord("A") + number % 26) * (1 + number // 26)
        panel.with_target(prometheus.Dataquery().expr(expression).legend_format(legend).ref_id(name))
    return panel.title(title).span(span).height(8)
