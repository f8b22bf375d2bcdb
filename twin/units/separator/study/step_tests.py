"""The step test that `fit` asks for, for each input, sized from the record.

A move must stand clear of the density's noise, and each level must be held until the bowl has settled. Where
the record has a test of that input already, the new one is larger and longer, so it is never the same test.
"""

from collections.abc import Mapping

import numpy as np

from twin.arrays import Array
from twin.identify.noise import robust_sd
from twin.identify.record import Record, runs
from twin.spec.quantities import spoken
from twin.units.separator.config import INPUTS, Config, Lag
from twin.units.separator.config_checks import WATER

CLEAR = 10.0  # the density's response to a move, in sds of its noise
USUAL_SHARE = 1 / 3  # of a flow's range: the least move
LEAST_INLET, LEAST_FEED = 0.005, 0.1  # kg/dm3, and a share of the feed flow
LAGS_IN_A_BATCH = 50  # at least; a longer lag is a rough fit's error, and ten levels of it wouldn't fit in
STEPPED = 0.02  # of a flow's range: one that moved less in the test was not stepped


def wanted(config: Config, record: Record, found: Mapping[str, Lag]) -> dict[str, str]:
    """By input, with the feed flow. `found` has the flows' responses as a rough fit gave them, or nothing."""
    longest = max(part.stop - part.start for part in record.segments) * record.period / LAGS_IN_A_BATCH
    lags = [getattr(config.model, name).time_constant for name in INPUTS]
    lags += [
        min(found[x].dead_time + found[x].time_constant, longest) for x in config.SETPOINTS if x in found
    ]
    hold, density = 5 * max(lags) + 10 * record.period, record.signals["heavy_density"]
    samples = density[np.isfinite(density)]
    noise = robust_sd(np.diff(samples)) / np.sqrt(2) if len(samples) > 2 else config.density_sd
    moves = {name: CLEAR * noise / (abs(getattr(config.model, name).gain) or np.inf) for name in INPUTS}

    tests = {name: _flow_test(config, record, name, moves[name], hold) for name in config.SETPOINTS}
    inlet = max(moves["inlet_density"], LEAST_INLET)
    tests["inlet_density"] = _test(
        "inlet_density", f"{inlet:.2g} kg/dm3, by dilution or a change of tank", hold
    )
    if usual := config.operating_point.feed_flow:
        yeast = max(float(np.median(record.signals["inlet_density"])) - WATER, inlet)
        share = max(moves["inlet_density"] / yeast, LEAST_FEED)
        tests["feed_flow"] = _test("feed_flow", f"{share * usual:.2g} t/h", hold)
    if record.period > max(lags):
        faster = f" Log it every {spoken(max(lags) / 2)} or faster, and set `period` to match."
        return {name: test + faster for name, test in tests.items()}
    return tests


def _flow_test(config: Config, record: Record, name: str, move: float, hold: float) -> str:
    span = max(np.ptp(getattr(config, f"{name}_limits")), _extent(record.signals[name]))
    move, given = max(move, USUAL_SHARE * span), ""
    if record.test and (moved := _extent(tested := record.test.signals[name])) > STEPPED * span:
        high = tested > np.mean(tested)
        levels = runs(np.append(True, high[1:] != high[:-1]))
        held = float(np.median([level.stop - level.start for level in levels])) * record.period
        move, hold = max(move, 2 * moved), max(hold, 2 * held)
        given = f"The test in this record moved it by {moved:.2g} t/h, with levels of about {spoken(held)}. "
    return given + _test(name, f"{min(move, span):.2g} t/h", hold)


def _extent(flow: Array) -> float:
    """From its lowest to its highest value, without spikes."""
    return float(np.ptp(np.quantile(flow, [0.01, 0.99])))


def _test(name: str, move: str, hold: float) -> str:
    return (
        f"Step test: with the density loop in manual, move {name} alone up and down by about {move}, "
        f"five times or more, holding each level for {spoken(hold)}."
    )
