"""How each alert is provoked. It uses nothing that release 25d7cd8 lacks, so that release can run it too."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from streams.events import measurements
from tests.streams.alerts.rig import PERIOD, Rig

RATES = {"k12_reference": 0.1, "k3_reference": 3.0, "ph_sd": 0.01, "process_sd": 0.0001}
PLANTS = {  # the kind, its keys, and the healthy ticks in which it learns
    "decanter": ("decanter", {}, 60),
    "decanter with modes": (
        "decanter",
        {"modes": {"low": 5450, "high": 6450}, "mode_flows": {"low": 20, "high": 30}},
        20,
    ),
    "column": ("column", {}, 60),
    "separator": ("separator", {}, 60),
    "wtp": ("wtp", RATES, 60),
    "wtp that wanders": ("wtp", RATES | {"wanders": True}, 100),
    "signal": ("signal", {"level_reference": 100, "limits": [50, 108]}, 200),
    "signal with two probes": ("signal", {"tags": {"value": {"tag": ["VALUE", "VALUE.B"]}}}, 20),
    "automatic signal": ("signal", {"level_band": "auto"}, 1200),
    "tank": ("tank", {}, 20),
}


class Case(NamedTuple):
    plant: str
    provoke: Callable[[Rig, str], object]
    mend: Callable[[Rig], object] = Rig.mend


def fault(**faults):
    return lambda rig, name: rig.until(name, **faults)


def lab(signal, value):
    return lambda rig, name: rig.say("lab", at=-1, signal=signal, value=value)


def flapping(rig, name):
    for turn in range(6):
        rig.run(3, FEED_FLOW=20 if turn % 2 else 30, TORQUE=2700 if turn % 2 else 3700)
    rig.until(name)


def creeping(rig, name):
    creep(rig, range(60)).until(name)


def creep(rig, steps):
    """Move the outlet's pH, too slowly for a step."""
    for step in steps:
        rig.run(3, PH_OUTLET=7.581 - 0.0025 * step)
    return rig


def junk(rig, name):
    while name not in rig.active and rig.tick < 1000:
        rig.give(b"{").run(1)


def skew(rig, name):
    while name not in rig.active and rig.tick < 1000:
        rig.run(1, DIFF_SPEED=...).give(measurements.encode(rig.now - 3 * PERIOD, {"DIFF_SPEED": 2.5}))


CASES = {
    "mode_change": Case("decanter with modes", fault(FEED_FLOW=30, TORQUE=3700)),
    "mode_flapping": Case("decanter with modes", flapping),
    "model_mismatch": Case("tank", fault(LEVEL=4)),
    "sensor_stale": Case("decanter", fault(TORQUE=None)),
    "sensor_stuck": Case("decanter", fault(TORQUE="2700")),
    "twin_failed": Case("tank", fault(INFLOW="0")),
    "clock_excursion": Case("decanter", lambda rig, name: rig.leap().go_back()),
    "clock_skew": Case("decanter", skew),
    "records_rejected": Case("decanter", junk),
    "value_disagree": Case("signal with two probes", fault(VALUE__B=112)),
    "mode_mismatch": Case("decanter with modes", fault(TORQUE=3700)),
    "tau0_upset": Case("decanter", fault(TORQUE=4500)),
    "tau0_drift": Case("decanter", fault(TORQUE=4000)),
    "torque_lab_mismatch": Case("decanter", lab("torque", 4000)),
    "offset_drift": Case("column", fault(TURBIDITY=32)),
    "turbidity_lab_mismatch": Case("column", lab("turbidity", 30)),
    "low_density": Case("separator", fault(HEAVY_DENSITY=1.0625, INLET_DENSITY=1.03)),
    "clogging_risk": Case("separator", fault(HEAVY_FLOW=1.6, HEAVY_DENSITY=1.0752)),
    "heavy_flow_limit": Case("separator", fault(HEAVY_FLOW=2.35, HEAVY_DENSITY=1.0654)),
    "pressure_order": Case("separator", fault(LIGHT_PRESSURE=8)),
    "feed_flow_limit": Case("separator", fault(FEED_FLOW=9)),
    "light_pressure_limit": Case("separator", fault(LIGHT_PRESSURE=2)),
    "heavy_pressure_limit": Case("separator", fault(HEAVY_PRESSURE=11)),
    "density_bias_drift": Case("separator", fault(HEAVY_DENSITY=1.076)),
    "heavy_density_lab_mismatch": Case("separator", lab("heavy_density", 1.08)),
    "si_limit": Case("wtp", fault(PH_ACID=7.3, PH_OUTLET=7.2, ACID_DOSE=0.5)),
    "ph_offset": Case("wtp that wanders", creeping, lambda rig: creep(rig, range(59, -1, -1))),
    "k12_drift": Case("wtp", fault(PH_ACID=7.61)),
    "k3_drift": Case("wtp", fault(PH_OUTLET=7.48)),
    "ph_acid_lab_mismatch": Case("wtp", lab("ph_acid", 8.2)),
    "ph_outlet_lab_mismatch": Case("wtp", lab("ph_outlet", 7.0)),
    "level_limit": Case("signal", fault(VALUE=109)),
    "level_drift": Case("signal", fault(VALUE=80)),
    "level_excursion": Case("automatic signal", fault(VALUE=120)),
    "value_lab_mismatch": Case("signal", lab("value", 130)),
    # The same alerts, from other detectors
    "level_drift, automatic": Case("automatic signal", fault(VALUE=120)),
    "k12_drift, as a step": Case("wtp that wanders", fault(PH_ACID=7.61)),
}


def alert_of(case):
    return case.partition(",")[0]


def healthy(plant):
    """A twin that has learnt a healthy plant."""
    return _healthy(plant).restarted()


def provoked(case):
    """A twin whose alert has just been raised. The fault lasts."""
    return _provoked(case).restarted()


@cache
def _healthy(plant):
    kind, keys, ticks = PLANTS[plant]
    return Rig(kind, **keys).run(ticks)


def provoke(case):
    rig = healthy(CASES[case].plant)
    assert alert_of(case) not in rig.active
    CASES[case].provoke(rig, alert_of(case))
    assert alert_of(case) in rig.active
    return rig


_provoked = cache(provoke)
