"""What earlier releases stored, in today's terms. The tables here describe those releases, and never change.

Version 1 of a snapshot held signals, estimates and probes by position. Version 2 held everything by name, but
a watch's reason as a bare sentence, and only one period of maintenance. An attribute that has merely been
renamed needs nothing here: see `RENAMED` in `twin.core.state`.
"""

from typing import Any

from twin.alerts.catalog import rule_of

_SIGNALS = {
    "decanter": "torque diff_speed feed_flow",
    "column": "turbidity feed_pump discharge_pump",
    "separator": "heavy_density heavy_flow recirc_flow inlet_density feed_flow light_pressure heavy_pressure",
    "wtp": "ph_acid ph_outlet flow acid_dose ammonium temperature",
    "signal": "value",
}
_ESTIMATES = {
    "decanter": "tau0 tau0_sd tau0_reference torque",
    "column": "turbidity turbidity_sd offset offset_sd offset_reference",
    "separator": "heavy_density density_bias density_bias_sd density_bias_reference dry_fraction "
    "minutes_left",
    "wtp": "k12 k12_sd k12_reference k3 k3_sd k3_reference si m_acid p_acid m_filter p_filter "
    "m_outlet p_outlet ph_acid ph_filter ph_outlet ph_acid_bias ph_outlet_bias",
    "signal": "level level_sd level_reference",
}
_SETPOINTS = {
    "decanter": "diff_speed",
    "column": "discharge_pump",
    "separator": "recirc_flow heavy_flow",
    "wtp": "acid_dose",
    "signal": "",
}
_CODES = {
    "The unit is stopped. It waits for a start.": "stopped",
    "A signal that it needs is missing. It waits for samples.": "stale",
    "The unit is under maintenance. It waits for the end of that.": "maintenance",
    "The twin broke down. It waits for a fresh start.": "failed",
}


def watch_code(reason: str) -> str:
    """The code of a watch's reason that was stored without one."""
    return _CODES.get(reason, "waiting")


def from_version_1(plant: dict[str, Any], state: dict[str, Any]) -> dict[str, Any]:
    """A snapshot's state as version 2 has it."""
    kind, unit = plant["kind"], state["unit"]
    signals, setpoints = _SIGNALS[kind].split(), _SETPOINTS[kind].split()
    if state["latest"]:
        estimates, status, advice, solver, actual = state["latest"]
        moves = [name + suffix for name in setpoints for suffix in ("", "_target")]
        state["latest"] = {
            "estimates": dict(zip(_ESTIMATES[kind].split(), estimates, strict=True)),
            "status": status,
            "advice": None if advice is None else dict(zip(moves, advice, strict=True)),
            "solver": solver,
            "actual": dict(zip(setpoints, actual, strict=True)),
        }
    unit["inputs"] = dict(zip(signals, unit["inputs"], strict=True))
    unit["alerts"]["firing"] = {
        name: {"severity": severity, "onset": onset, "message": message, "size": None, "acknowledged": False}
        for name, (severity, onset, message) in unit["alerts"]["firing"].items()
    }
    sources = {name: plant["tags"][name]["tag"] for name in signals if name in plant["tags"]}
    sources |= {"running": plant["running"]["tag"]} if plant["running"] else {}
    names = [
        f"{name} from {tag}"
        for name, tags in sources.items()
        for tag in ([tags] if isinstance(tags, str) else tags)
    ]
    columns = zip(names, *(unit["sensors"][key] for key in ("last", "since", "repeats", "gaps")), strict=True)
    unit["sensors"] = {
        "probes": {
            name: dict(zip(("last", "since", "repeats", "gap"), row, strict=True)) for name, *row in columns
        }
    }
    if kind == "wtp":
        unit["twin"]["references"] = dict(zip(("k12", "k3"), unit["twin"]["references"], strict=True))
    return state


def from_version_2(state: dict[str, Any]) -> dict[str, Any]:
    """A snapshot's state as version 3 has it."""
    alerts = state["unit"]["alerts"]
    for name, active in alerts["firing"].items():
        active |= dict.fromkeys(("value", "low", "high", "value_unit", "present"))
        active |= {
            "title": rule_of(name, {}).title,
            "tags": [],
            "finding": active["size"],
            "raised": active["onset"],
        }
    alerts["pending"].pop("sensor_stale", None)  # each tag now has its own delay
    if watches := alerts.get("watches"):
        watches["suspended"] = _coded(watches["suspended"])
        watches["reasons"] = {name: _coded(reason) for name, reason in watches["reasons"].items()}
    journal = state["unit"].setdefault("journal", {"waiting": []})
    planned = [entry for entry in journal["waiting"] if entry["action"] == "maintenance"]
    journal["waiting"] = [entry for entry in journal["waiting"] if entry not in planned]
    journal["windows"] = [[entry["time"], entry["until"]] for entry in planned]
    if until := journal.pop("maintenance", None):
        journal["windows"].insert(0, [state["time"] or 0, until])
    return state


def _coded(reason: str | None) -> list[str] | None:
    return None if reason is None else [watch_code(reason), reason]
