"""A snapshot as it is stored: JSON with a unit's description, the revision of its mathematics, and its state.

Version 2 holds everything by name. Version 1 held signals, estimates and probes by position, and `decode`
brings it up to date by the orders below, which never change.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import msgspec

from twin.errors import InputError

VERSION = 2
FIRST_RELEASE, FIRST_MATHEMATICS = "0.1.0", "1.1"  # it recorded neither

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


class Saved(NamedTuple):
    """What a snapshot holds."""

    plant: dict[str, Any]
    mathematics: str
    state: dict[str, Any]


def encode(plant: msgspec.Raw, mathematics: str, state: Mapping[str, Any]) -> bytes:
    return msgspec.json.encode({"v": VERSION, "plant": plant, "mathematics": mathematics, "state": state})


def decode(unit: str, snapshot: bytes) -> Saved:
    """A snapshot of any released version, in today's terms."""
    try:
        data = msgspec.json.decode(snapshot, type=dict)
        if data["v"] == 1:
            return Saved(data["plant"], FIRST_MATHEMATICS, _named(data["plant"], data["state"]))
        if data["v"] == VERSION:
            return Saved(data["plant"], data["mathematics"], data["state"])
    except (msgspec.DecodeError, LookupError, TypeError, ValueError) as error:
        raise InputError(f"{unit}: its snapshot is damaged: {error!r}") from None
    raise InputError(f"{unit}: its snapshot has version {data['v']}, from a later release; upgrade")


def _named(plant: dict[str, Any], state: dict[str, Any]) -> dict[str, Any]:
    """Version 1's state, by name."""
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
