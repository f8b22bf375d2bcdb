"""The rules over hours, by promtool. Series have a sample a minute, and `stale` is a worker that has gone."""

import yaml

from dashboards.monitoring.rules import rules
from tests.dashboards.monitoring.support import promtool

OF, UNIT = '{run="r",unit="u"}', {"run": "r", "unit": "u"}
WARNING, CRITICAL = UNIT | {"severity": "warning"}, {"severity": "critical"}
K3 = '{run="r",unit="u",alert="k3_drift"}'
INFO = 'twin_alert_info{run="r",unit="u",alert="k3_drift",severity="warning",message="Up."}'
UP = 'up{job="plant-twin"}'
RELAYED = [(WARNING | {"alert": "k3_drift", "message": "Up."}, "u: Up.")]
QUIET = [
    (
        UNIT | {"alert": "k3_drift", "message": "Up.", "severity": "none"},
        "Nobody is to be notified of k3_drift.",
    )
]
SILENT = [(WARNING, "u sends no measurements.")]


def case(series, *expected):
    """A series is the worker w's, unless it says otherwise. Each expectation is (minute, rule, alerts)."""
    inputs = [
        {"series": key if "instance" in key else key.replace("}", ',instance="w"}'), "values": values}
        for key, values in series.items()
    ]
    tests = [
        {
            "eval_time": f"{minute}m",
            "alertname": name,
            "exp_alerts": [{"exp_labels": labels, "exp_annotations": {"summary": s}} for labels, s in alerts],
        }
        for minute, name, alerts in expected
    ]
    return {"interval": "1m", "input_series": inputs, "alert_rule_test": tests}


def reported(values):
    return {f"twin_unit_info{OF}": values, f"twin_unit_up{OF}": values}


def check(folder, *cases):
    (folder / "rules.yml").write_text(yaml.safe_dump(rules()))
    (folder / "tests.yml").write_text(yaml.safe_dump({"rule_files": ["rules.yml"], "tests": list(cases)}))
    promtool("test", "rules", folder / "tests.yml")


def test_each_rule_fires_for_its_cause(tmp_path):
    old = {
        f"twin_measurement_age_seconds{OF}": "0+60x30",
        f"twin_measurement_age_limit_seconds{OF}": "600x30",
    }
    still, down = old | {f"twin_measurements_total{OF}": "7x30"}, "A twin's worker does not answer."
    check(
        tmp_path,
        case({INFO: "1 1"}, (1, "TwinAlert", RELAYED), (1, "TwinQuiet", [])),
        case({INFO.replace("}", ',instance=""}'): "1 1"}, (1, "TwinAlert", [])),  # it was published
        case(still, (15, "TwinUnitSilent", SILENT)),
        case(old | {f"twin_measurements_total{OF}": "0+9x30"}, (15, "TwinUnitSilent", [])),  # it catches up
        case(
            still | {f"twin_maintenance_end_timestamp_seconds{OF}": "1200x30"},
            *((19, "TwinUnitSilent", []), (22, "TwinUnitSilent", SILENT)),
        ),
        case(
            {f"twin_lag_records{OF}": "5000x9"},
            *((3, "TwinLagging", []), (6, "TwinLagging", [(WARNING, "u is 5000 records behind.")])),
        ),
        case(
            {f"twin_unit_up{OF}": "1 0"},
            (1, "TwinUnitFailed", [(UNIT | CRITICAL, "u is set aside; see the worker's log.")]),
        ),
        case({UP: "1 0 0 0"}, (3, "TwinDown", [({"job": "plant-twin", "instance": "w"} | CRITICAL, down)])),
        case({}, (3, "TwinDown", [({"job": "plant-twin"} | CRITICAL, down)])),
        case({UP: "1x5"}, (3, "TwinDown", [])),
    )


def test_nothing_resolves_while_a_worker_is_away_for_hours(tmp_path):
    """It goes at minute 10, and is back at 140 with all well."""

    def away(before, after):
        return f"{before}x9 stale _x129 {after}x5" if after is not None else f"{before}x9 stale"

    series = reported(away(1, 1)) | {
        UP: "1x9 0x129 1x5",
        INFO: away(1, None),
        f"twin_alert_acknowledged{K3}": away(1, 0),
        f"twin_lag_records{OF}": away(5000, 0),
        f"twin_measurement_age_seconds{OF}": away(900, 5),
        f"twin_measurement_age_limit_seconds{OF}": away(600, 600),
        f"twin_measurements_total{OF}": away(7, 8),
    }
    held = {"TwinAlert": RELAYED, "TwinQuiet": QUIET, "TwinUnitSilent": SILENT}
    held["TwinLagging"] = [(WARNING, "u is over 1000 records behind.")]
    cut_off = [({"run": "r"} | CRITICAL, "No worker of run r reaches the log.")]
    aside = [(UNIT | CRITICAL, "u is set aside; see the worker's log.")]
    check(
        tmp_path,
        case(series, *((minute, *one) for one in held.items() for minute in (10, 139))),
        case(series, *((141, name, []) for name in held)),
        case(
            {UP: series[UP], f"twin_unit_up{OF}": away(0, 1), 'twin_worker_units{run="r"}': away(0, 1)},
            *((139, "TwinUnitFailed", aside), (141, "TwinUnitFailed", [])),
            *((139, "TwinCutOff", cut_off), (141, "TwinCutOff", [])),
        ),
    )


def test_an_alert_outlasts_a_hand_over_and_ends_with_a_unit_that_is_retired(tmp_path):
    first = reported("1x4 stale") | {INFO: "1x4 stale"}
    second = {key.replace("}", ',instance="other"}'): "_x7 1x80" for key in first}
    well = {UP: "1x90", 'twin_worker_units{run="r"}': "3x90"}
    check(
        tmp_path,
        case(well | first | second, *((minute, "TwinAlert", RELAYED) for minute in (*range(12), 80))),
        case(well | first, (60, "TwinAlert", RELAYED), (70, "TwinAlert", [])),
    )


def test_the_journal_keeps_an_alert_quiet(tmp_path):
    there = reported("1x40") | {UP: "1x40"}
    again = [(RELAYED[0][0] | {"unshelved": "300"}, "u: Up.")]
    check(
        tmp_path,
        case(  # shelved before it fires
            there | {f"twin_alert_shelved{K3}": "1x5 0x5", INFO: "_x2 1x9"},
            *((5, "TwinAlert", []), (6, "TwinAlert", RELAYED), (9, "TwinQuiet", [])),
        ),
        case(  # shelved while it stands
            there | {f"twin_alert_shelved{K3}": "0 0 1x3 0x30", INFO: "1x40"},
            *((5, "TwinAlert", RELAYED), (5, "TwinQuiet", QUIET), (6, "TwinAlert", again)),
            *((35, "TwinAlert", again), (35, "TwinQuiet", [])),
        ),
        case(  # it resolves on the shelf, which Prometheus repeats for 15 minutes
            there | {f"twin_alert_shelved{K3}": "0 1x39", INFO: "1x4 stale"},
            *((5, "TwinAlert", []), (21, "TwinQuiet", QUIET)),
        ),
        case(
            there | {f"twin_maintenance{OF}": "0 1x4 0x5", INFO: "1x40"},
            *((3, "TwinQuiet", QUIET), (7, "TwinQuiet", []), (7, "TwinAlert", RELAYED)),
        ),
    )
