"""τ0 follows the logged loads, and a failed polymer pump is named."""

import numpy as np
import pytest
from scipy.signal import lfilter

from replay.closed_loop import rehearse
from replay.realistic import Scenario
from tests.twin.support import configure, drive
from tests.twin.units.decanter.trials import VARYING, WASHED
from tests.unlike import commission
from twin.errors import InputError
from twin.identify.record import Record
from twin.identify.simulation.scenario import Upset
from twin.spec.quantities import DAY, HOUR, MINUTE
from twin.units.decanter.config import LOADS
from twin.units.decanter.loads import added
from twin.units.decanter.study import levels, load_curves
from twin.units.decanter.study.unlike import UNIT

CURVE = [[15, -800], [20, 0], [25, 1200]]
KEYS = {"modes": {"fed": 5450}, "torque_sd": 50.0}


@pytest.fixture(scope="module")
def config():
    """Fitted over a plant file in which an earlier fit had cut the feed into modes."""
    keys = {
        "period": "30s",
        "tags": UNIT["tags"] | {"feed_solids": "DEC1.DS", "polymer_flow": "DEC1.POLYMER"},
        "modes": {"mode_1": 4000, "mode_2": 5000},
        "mode_flows": {"mode_1": 17, "mode_2": 21},
    }
    return commission("decanter", 1, sizes=VARYING, healthy=2 * DAY, keys=keys).config


def test_a_varying_feed_gets_one_mode_and_curves(config):
    assert (list(config.modes), config.mode_flows) == (["running"], {})
    assert list(config.loads) == ["feed_flow", "feed_solids"]  # the polymer only follows the feed


def test_a_varying_feed_and_washes_raise_nothing_and_a_polymer_trip_is_named(config):
    trip = Upset("polymer", -1, DAY + 10 * HOUR)
    scenario = Scenario(1, sizes=VARYING | WASHED["with no stop"], faults=[trip])
    first, *later = rehearse(config, scenario, trip.start + 2 * HOUR, False).fired
    assert first.alert == "polymer_lost" and 0 < first.second - trip.start < 10 * MINUTE
    assert later and all("The polymer flow has stopped" in x.message for x in later)


def test_a_step_of_the_feed_moves_the_reference_and_the_advice_at_once():
    flow = np.where(np.arange(1500) < 700, 20.0, 25.0)
    torque = 2700 + lfilter([0, 0.15], [1, -0.85], 240 * (flow - 20))
    signals = {"torque": np.random.default_rng(0).normal(torque, 50), "diff_speed": 2.5, "feed_flow": flow}
    trace = drive(configure("decanter", ["feed_flow"], loads={"feed_flow": CURVE}, **KEYS), signals)
    assert trace.estimates["tau0_reference"][[699, -1]] == pytest.approx([5450, 6650])
    assert trace.advice[730]["diff_speed_target"] == pytest.approx(2.5 + 1200 / 1100, abs=0.1)
    assert not trace.alerts


@pytest.mark.parametrize("reading", [0.0, 90.0, np.nan])
def test_a_failed_solids_probe_doesnt_move_the_advice(reading):
    config = configure("decanter", ["feed_solids"], loads={"feed_solids": [[2, -700], [4, 700]]}, **KEYS)
    solids, torque = (
        np.where(np.arange(600) < 300, 3.0, reading),
        np.random.default_rng(0).normal(2700, 50, 600),
    )
    trace = drive(config, {"torque": torque, "diff_speed": 2.5, "feed_solids": solids})
    assert [x["diff_speed_target"] for x in trace.advice[100:]] == pytest.approx([2.5] * 500, abs=0.1)


def test_a_curve_is_numpys_interpolation_and_goes_on_straight():
    flows = np.linspace(15, 25, 21)
    assert [added(CURVE, x) for x in flows] == pytest.approx(np.interp(flows, *np.transpose(CURVE)))
    assert (added(CURVE, 10), added(CURVE, 30)) == (-1600, 2400)


def test_the_fit_finds_a_bend_and_ignores_a_load_without_effect():
    rng = np.random.default_rng(0)
    flow, solids, wander = lfilter([0.2], [1, -0.98], rng.normal(size=(3, 8000)))
    record = Record.regular(60, {"feed_flow": 20 + 2 * flow, "feed_solids": 3 + 0.2 * solids})
    true = np.array([added(CURVE, x) for x in record.signals["feed_flow"]])
    tau0 = 5000 + load_curves.through_bowl(record, true, 1 / 400) + 50 * wander
    ((name, curve),) = load_curves.fit(record, LOADS, tau0, np.zeros(8000, int), 1 / 400).points.items()
    assert name == "feed_flow"
    assert [added(curve, x) - added(curve, 20) for x in (16, 24)] == pytest.approx([-640, 960], rel=0.1)


@pytest.mark.parametrize(
    ("flows", "minutes", "varies"),
    [([19, 23], 360, False), ([15, 19, 23], 240, False), ([19, 23], 15, True), (range(14, 26), 240, True)],
)
def test_modes_remain_for_a_few_levels_that_last(flows, minutes, varies):
    flow = np.resize(np.repeat(flows, minutes), 5760) * np.random.default_rng(0).normal(1, 0.01, 5760)
    assert levels.feed_varies(Record.regular(60, {"feed_flow": flow})) == varies


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"loads": {"feed_flwo": CURVE}}, "unknown load.*feed_flow"),
        ({"loads": {"feed_solids": CURVE}}, "needs the feed_solids tag"),
        ({"loads": {"feed_flow": CURVE[:1]}}, "two or more points"),
        ({"loads": {"feed_flow": CURVE[::-1]}}, "from the least load up"),
        ({"loads": {"feed_flow": CURVE}, "modes": {"a": 5000}, "mode_flows": {"a": 20}}, "remove one"),
    ],
)
def test_a_wrong_curve_is_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        configure("decanter", ["feed_flow"], **keys)
