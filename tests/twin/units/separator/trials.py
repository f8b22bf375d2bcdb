"""Trials on the separator's unlike plant. The tests run a few, and the benchmark many."""

import numpy as np

from replay.closed_loop import rehearse
from replay.realistic import START, Scenario
from twin.identify import scoring
from twin.identify.record import runs
from twin.identify.simulation.scenario import Upset
from twin.identify.simulation.unlike import draw
from twin.spec.quantities import DAY, HOUR, MINUTE
from twin.units.separator.study.unlike import SIZES, UNIT

LONG = {"batch_hours": 4.0}
FEED_LOGGED = {"tags": UNIT["tags"] | {"feed_flow": "SEP1.FT201"}}


def cycle(seed, sizes=None):
    """Seconds from one batch's start to the next one's."""
    drawn = draw(SIZES, seed, given=sizes)
    return drawn["batch_hours"] * HOUR + drawn["cleaning"]


def followed(config, seed, batches=2, sizes=None):
    """The advice followed, beside the plant's own PI on the same batches."""
    scenario, seconds = Scenario(seed, sizes=sizes or {}), batches * cycle(seed, sizes) - 1
    ours, theirs = (rehearse(config, scenario, seconds, x) for x in (True, False))
    within = ours.within(ours.advised)
    recirculation = [run.truth["recirc_flow"][run.running].mean() for run in (ours, theirs)]
    halfway = np.flatnonzero((abs(theirs.truth["inlet_density"] - 1.026) < 0.002) & theirs.advised)
    left = np.nanmedian(theirs.estimates["minutes_left"][halfway] / theirs.truth["minutes_left"][halfway])
    return {
        "within": (within, theirs.within(ours.advised)),
        "always": (ours.within(ours.running), theirs.within(theirs.running)),
        "coverage": ours.coverage,
        "recirculation": recirculation[0] / recirculation[1],
        "scorecard": abs((predicted(theirs).share or np.nan) - within),
        "minutes_left": abs(left - 1),
    }


def predicted(shadow):
    """What the scorecard makes of a rehearsal in which the advice was ignored."""
    ran = {**shadow.estimates, **shadow.actual, "inlet_density": shadow.truth["inlet_density"]}
    ran["feed_flow"] = shadow.readings["feed_flow"]
    ok = shadow.status == "ok"
    parts = [part for part in runs(np.append(True, ok[1:] != ok[:-1])) if ok[part.start]]
    return scoring.predict(
        shadow.config, [{name: x[part].tolist() for name, x in ran.items()} for part in parts]
    )


def false_alerts(config, seed, batches=6, sizes=None):
    """Every alert above `info` in so many healthy four-hour batches, under the PI."""
    sizes = LONG | (sizes or {})
    return rehearse(config, Scenario(seed, sizes=sizes), batches * cycle(seed, sizes), False).fired


def fault_delays(config, seed, onsets=(0, 50, 150), sizes=None):
    """Minutes until yeast that packs worse by 0.004 is told, from each onset, in minutes into a batch."""
    delays = []
    for day, onset in enumerate(onsets, 1):
        fault = Upset("packing", -0.004, onset * MINUTE)
        start = START + day * round(1000 * DAY)
        scenario = Scenario(seed, sizes=LONG | (sizes or {}), faults=[fault], start=start)
        rehearsal = rehearse(config, scenario, fault.start + 1.1 * HOUR, False)
        delays.append(rehearsal.delay("density_bias_drift", fault.start, "down") / MINUTE)
    return delays
