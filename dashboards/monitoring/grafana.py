"""Grafana's dashboards, as classic JSON. Those of the units follow from each kind's description."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

from grafana_foundation_sdk.builders import common, dashboard, prometheus, statetimeline, timeseries
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import dashboard as models
from grafana_foundation_sdk.models.common import DataSourceRef, LegendDisplayMode, LegendPlacement

from dashboards.monitoring import metrics
from dashboards.monitoring.metrics import Metric
from twin import kinds
from twin.spec.config import UnitConfig

TAG, FOLDER = "plant-twin", "Plant twin"
# Grafana escapes the choice for a regular expression, and between backticks PromQL takes that as it is.
RUN, UNIT = "run=~`${run:regex}`", "unit=~`${unit:regex}`"
DASHED = [models.DynamicConfigValue("custom.lineStyle", {"fill": "dash", "dash": [6, 6]})]

Query = tuple[str, str]  # expression, legend


def _of(metric: Metric, legend: str = "", by: str = "", rate: bool = False) -> Query:
    """One line for each unit and `by`, whichever worker ran it."""
    series = f"{metric.name}{{{RUN}, {UNIT}}}"
    labels = ["unit", by] if by else ["unit"]
    expression = f"max by ({', '.join(labels)}) ({f'rate({series}[5m])' if rate else series})"
    return expression, " ".join([*(f"{{{{{label}}}}}" for label in labels), legend]).strip()


def _panel(builder: Any, title: str, queries: Sequence[Query], span: int) -> Any:
    for letter, (expression, legend) in zip("ABCDEFGH", queries, strict=False):
        builder.with_target(prometheus.Dataquery().expr(expression).legend_format(legend).ref_id(letter))
    return builder.title(title).span(span).height(8)


def _chart(title: str, *queries: Query, unit: str = "none", span: int = 12) -> Any:
    legend = common.VizLegendOptions().show_legend(True).display_mode(LegendDisplayMode.LIST)
    chart = timeseries.Panel().unit(unit).legend(legend.placement(LegendPlacement.BOTTOM))
    return _panel(chart.override_by_regexp("/.* (reference|low|high|target)$/", DASHED), title, queries, span)


def _timeline(title: str, metric: Metric, by: str, only_active: bool) -> Any:
    """A row for each series, lit while it is 1."""
    expression, legend = _of(metric, by=by)
    steps = [
        models.Threshold(color="transparent"),
        models.Threshold(value=1, color="blue" if only_active else "orange"),
    ]
    timeline = statetimeline.Panel().thresholds(dashboard.ThresholdsConfig().steps(steps))
    timeline.color_scheme(dashboard.FieldColor().mode(models.FieldColorModeId.THRESHOLDS))
    return _panel(timeline, title, [(f"{expression} == 1" if only_active else expression, legend)], 12)


def _titled(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def _parameters(config: type[UnitConfig]) -> list[str]:
    return [name for name in config.ESTIMATES if f"{name}_reference" in config.ESTIMATES]


def _parameter(config: type[UnitConfig], name: str, span: int = 12) -> Any:
    lines = {"": metrics.estimate(config, name), "reference": metrics.estimate(config, f"{name}_reference")}
    lines |= {f"band {side}": metrics.estimate(config, name, f"band_{side}") for side in ("low", "high")}
    title = _titled(f"{name.replace('tau', 'τ')} and its band", config.ESTIMATES[name])
    return _chart(title, *(_of(metric, legend) for legend, metric in lines.items()), span=span)


def _overview() -> Iterator[Any]:
    yield _timeline("Modes", metrics.MODE, "mode", only_active=True)
    yield _timeline("Alerts", metrics.ALERT, "alert", only_active=False)


def _drift_ratio() -> Any:
    return _chart("Drift (±1 is the edge of the band)", _of(metrics.DRIFT, by="parameter"))


def _unit_panels(config: type[UnitConfig]) -> Iterator[Any]:
    yield from _overview()
    watched = _parameters(config)
    yield from (_parameter(config, name) for name in watched)
    for name in config.SETPOINTS:
        lines = (_of(metrics.setpoint(config, name, role), role) for role in metrics.ROLES)
        yield _chart(_titled(f"{name}: advised and actual", config.SIGNALS[name].unit), *lines)
    groups: dict[str, list[str]] = {}  # the other estimates, those of a unit in one chart
    for name, unit in config.ESTIMATES.items():
        if name not in watched and not name.endswith(("_sd", "_reference", "_bias")):
            groups.setdefault(unit or name, []).append(name)
    for names in groups.values():
        lines = (_of(metrics.estimate(config, name), name) for name in names)
        if (unit := config.ESTIMATES[names[0]]) == "min":
            yield _chart("Time left", *lines, unit="s")
        else:
            yield _chart(_titled(", ".join(names), unit), *lines)


def _pipeline_panels() -> Iterator[Any]:
    yield _chart("Measurements a second", _of(metrics.MEASUREMENTS, rate=True))
    yield _chart("Rejects a second", _of(metrics.REJECTED, by="reason", rate=True))
    yield _chart("Lag (records)", _of(metrics.LAG), span=8)
    yield _chart("Age of the newest measurement", _of(metrics.AGE), unit="s", span=8)
    yield _chart("Step time", _of(metrics.STEP), unit="s", span=8)


def _board(name: str, title: str, kind: str, panels: Sequence[Any], datasource: str) -> dict[str, Any]:
    source, info = DataSourceRef("prometheus", datasource), metrics.UNIT_INFO.name

    def variable(label: str, selector: str) -> Any:
        query = dashboard.QueryVariable(label).query(f"label_values({info}{selector}, {label})")
        return query.datasource(source).refresh(models.VariableRefresh.ON_TIME_RANGE_CHANGED)

    alerts = dashboard.AnnotationQuery().name("Twin alerts").enable(True).icon_color("orange")
    tagged: Any = (
        dashboard.AnnotationTarget().type("tags").tags([TAG, "run:$run"]).match_any(False).limit(500)
    )
    others = dashboard.DashboardLink(FOLDER).type(models.DashboardLinkType.DASHBOARDS).tags([TAG])
    board = (
        dashboard.Dashboard(title)
        .uid(f"{TAG}-{name}")
        .tags([TAG])
        .time("now-6h", "now")
        .refresh("30s")
        .tooltip(models.DashboardCursorSync.CROSSHAIR)
        .with_variable(variable("run", ""))
        .with_variable(
            variable("unit", f'{{{RUN}, kind=~"{kind}"}}').multi(True).include_all(True).all_value(".*")
        )
        .annotation(alerts.datasource(DataSourceRef("grafana", "-- Grafana --")).target(tagged))
        .link(others.keep_time(True).include_vars(True))
    )
    for number, panel in enumerate(panels, 1):
        board.with_panel(panel.id(number).datasource(source))
    return json.loads(JSONEncoder().encode(board.build()))


def boards(datasource: str) -> list[dict[str, Any]]:
    """Every dashboard, for the Prometheus data source with this UID."""
    configs = {kind: kinds.find(kind).config for kind in kinds.names()}
    plant = [*_overview(), _drift_ratio(), _timeline("Advice", metrics.STATUS, "status", only_active=True)]
    drift = [
        _parameter(configs[kind], name) for kind in ("decanter", "wtp") for name in _parameters(configs[kind])
    ]
    return [
        _board("plant", "Plant", ".+", plant, datasource),
        _board("drift", "Drift in τ0, k12 and k3", ".+", [*drift, _drift_ratio()], datasource),
        *(
            _board(kind, f"Unit: {kind}", kind, list(_unit_panels(configs[kind])), datasource)
            for kind in configs
        ),
        _board("pipeline", "Pipeline health", ".+", list(_pipeline_panels()), datasource),
    ]


def provisioning(datasource: str, prometheus_url: str, folder: str) -> dict[str, dict[str, Any]]:
    """The files that tell Grafana of the data source, and of the folder that holds the dashboards."""
    source = {
        "name": "Plant twin",
        "uid": datasource,
        "type": "prometheus",
        "access": "proxy",
        "url": prometheus_url,
    }
    provider = {
        "name": TAG,
        "folder": FOLDER,
        "folderUid": TAG,
        "allowUiUpdates": True,
        "options": {"path": folder},
    }
    return {
        "datasources": {"apiVersion": 1, "datasources": [source]},
        "dashboards": {"apiVersion": 1, "providers": [provider | {"type": "file"}]},
    }
