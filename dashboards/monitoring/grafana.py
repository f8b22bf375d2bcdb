"""Grafana's dashboards, as classic JSON. Those of the units follow from each kind's configuration."""

import json
import re
from collections.abc import Iterator, Sequence
from typing import Any
from zlib import crc32

from grafana_foundation_sdk.builders import dashboard
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import dashboard as models
from grafana_foundation_sdk.models.common import DataSourceRef

from dashboards.monitoring import metrics, panels
from dashboards.monitoring.panels import Scope, chart, chosen
from twin import kinds
from twin.spec.config import UnitConfig
from twin.spec.watching import judged_estimates

TAG, FOLDER = "plant-twin", "Plant twin"
EVERY_KIND = Scope()


def boards(datasource: str) -> list[dict[str, Any]]:
    """Every dashboard, for the Prometheus data source with this UID."""
    configs = {kind: kinds.find(kind).config for kind in kinds.names()}
    plant = [*_overview(EVERY_KIND, list(configs.values())), panels.drift_ratio(EVERY_KIND)]
    parameters = {(name, x.ESTIMATES[name]): x for x in configs.values() for name in _watched(x)}
    drift = [
        *(_parameter(EVERY_KIND, config, name) for (name, _), config in parameters.items()),
        panels.drift_ratio(EVERY_KIND),
        *_watches(EVERY_KIND),
    ]
    built = [
        _board("plant", "Plant", EVERY_KIND, plant, datasource),
        _board("drift", "Drift in the monitored parameters", EVERY_KIND, drift, datasource),
        _board("pipeline", "Pipeline health", EVERY_KIND, list(_pipeline(EVERY_KIND)), datasource),
    ]
    for kind, config in configs.items():
        scope = Scope(kind)
        built.append(_board(_slug(kind), f"Unit: {kind}", scope, list(_unit(scope, config)), datasource))
    return built


def _slug(kind: str) -> str:
    """A UID has at most 40 plain characters, and names a file too."""
    if re.fullmatch(r"(?!(plant|drift|pipeline)$)[\w-]{1,29}", kind, re.ASCII):
        return kind
    return f"kind-{crc32(kind.encode()):08x}"


def _watched(config: type[UnitConfig]) -> list[str]:
    return [name for name in config.ESTIMATES if f"{name}_reference" in config.ESTIMATES]


def _watches(scope: Scope) -> Iterator[Any]:
    yield panels.alerts(scope)
    yield panels.words(scope, "What each watch waits for", metrics.WATCH_INFO, ["watch", "state", "reason"])


def _overview(scope: Scope, configs: Sequence[type[UnitConfig]]) -> Iterator[Any]:
    yield from _watches(scope) if any(map(_watched, configs)) else [panels.alerts(scope)]
    if any(config.SETPOINTS for config in configs):
        yield panels.advice(scope)
        yield panels.words(scope, "Why advice is withheld", metrics.ADVICE_INFO, ["status", "reason"])
    yield panels.modes(scope, (mode for config in configs for mode in config.MODES))
    if any("misfit" in config.ESTIMATES for config in configs):
        yield chart(
            "Misfit (over 1, the model doesn't explain the plant)", scope.line(metrics.estimate("misfit", ""))
        )


def _measured(title: str, unit: str, queries: Sequence[panels.Query]) -> Any:
    """Minutes are stored as seconds, which Grafana writes out itself."""
    if unit == "min":
        return chart(title.replace("minutes_", "time "), *queries, unit="s")
    return chart(f"{title} ({unit})" if unit else title, *queries)


def _parameter(scope: Scope, config: type[UnitConfig], name: str) -> Any:
    unit = config.ESTIMATES[name]
    parts = {"judged": f"{name}_judged", "estimate": name, "reference": f"{name}_reference"}
    lines = {legend: metrics.estimate(x, unit) for legend, x in parts.items() if x in config.ESTIMATES}
    lines |= {f"band {side}": metrics.estimate(name, unit, f"band_{side}") for side in ("low", "high")}
    title = f"{name.replace('tau', 'τ')} and its band"
    return _measured(title, unit, [scope.line(metric, legend) for legend, metric in lines.items()])


def _unit(scope: Scope, config: type[UnitConfig]) -> Iterator[Any]:
    yield from _overview(scope, [config])
    watched = _watched(config)
    yield from (_parameter(scope, config, name) for name in watched)
    for name in config.SETPOINTS:
        lines = [scope.line(metrics.setpoint(config, name, role), role) for role in metrics.ROLES]
        yield _measured(f"{name}: advised and actual", config.SIGNALS[name].unit, lines)
    groups: dict[tuple[str, str], list[str]] = {}  # the other estimates, those of one unit in one chart
    stems = [name.removesuffix("_judged") for name in config.ESTIMATES if name.endswith("_judged")]
    judged = {part: stem for stem in stems for part in judged_estimates(stem, "")}
    for name, unit in config.ESTIMATES.items():
        is_drawn = judged.get(name, name) in (*watched, "misfit")
        if not is_drawn and not name.endswith(("_sd", "_reference", "_band", "_bias")):
            group = judged.get(name) or ("" if unit else name.removesuffix("_predicted"))
            groups.setdefault((unit, group), []).append(name)
    for (unit, _), names in groups.items():
        yield _measured(", ".join(names), unit, [scope.line(metrics.estimate(n, unit), n) for n in names])


def _pipeline(scope: Scope) -> Iterator[Any]:
    yield chart("Measurements a second", scope.query(f"rate({chosen(metrics.MEASUREMENTS)}[5m])"))
    yield chart("Rejects a second", scope.query(f"rate({chosen(metrics.REJECTED)}[5m])", ["reason"]))
    yield chart("Lag (records)", scope.line(metrics.LAG), span=8)
    yield chart("Age of the newest measurement", scope.line(metrics.AGE), unit="s", span=8)
    yield chart("Step time", scope.line(metrics.STEP), unit="s", span=8)


def _variable(label: str, series: str, source: DataSourceRef) -> Any:
    """Not `label_values`: Prometheus 2.42 leaves out of that what was published at a time long past.

    Grafana writes each result as `{label="value"} 1 time`, with nothing escaped, for the pattern to match.
    """
    query = f"query_result(group by ({label}) (present_over_time({series}[${{__range_s}}s])))"
    variable = dashboard.QueryVariable(label).query(query).regex(f'/{label}="(.*)"}}/').datasource(source)
    return variable.refresh(models.VariableRefresh.ON_TIME_RANGE_CHANGED).sort(
        models.VariableSort.ALPHABETICAL_ASC
    )


def _board(
    name: str, title: str, scope: Scope, some_panels: Sequence[Any], datasource: str
) -> dict[str, Any]:
    source = DataSourceRef("prometheus", datasource)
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
        .with_variable(_variable("run", metrics.UNIT_INFO.name, source))
        .with_variable(_variable("unit", scope.units(), source).multi(True).include_all(True).all_value(".*"))
        .annotation(alerts.datasource(DataSourceRef("grafana", "-- Grafana --")).target(tagged))
        .link(others.keep_time(True).include_vars(True))
    )
    for number, panel in enumerate(some_panels, 1):
        board.with_panel(panel.id(number).datasource(source))
    data: dict[str, Any] = json.loads(JSONEncoder().encode(board.build()))
    for link in data["links"]:
        del link["placement"]  # the SDK puts every link in a menu, which leaves out those to dashboards
    return data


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
