import daqp
import numpy as np
import pytest
from scipy import signal

from tests.twin.support import configure, drive, simulate
from twin.identify.simulation.scenario import Upset
from twin.units.separator import active_set, model, mpc, ripple

CONFIG = configure("separator")
ARX = {
    "a": [1, -1.5, 0.56],
    "heavy_flow": [0, -0.0008],
    "recirc_flow": [0, 0, 0, 0.0007],
    "inlet_density": [0, 0.04],
}
STEADY = {"heavy_density": 1.07, "heavy_flow": 2.0, "recirc_flow": 0.0, "inlet_density": 1.04}


@pytest.mark.parametrize("period", [1, 2, 60])
def test_the_grey_box_is_exact_at_its_ticks(period):
    linear = model.build(configure("separator", period=f"{period}s"))
    _, steps = signal.dstep((linear.A, linear.B, linear.C, np.zeros(3), 1), n=50)
    lags = [(-0.0131, 11.1851, 0), (0.0116, 14.2646, 5), (0.7525, 1, 0)]
    for step, (gain, time_constant, dead_time) in zip(steps, lags, strict=True):
        elapsed = np.maximum(np.arange(50) * period - dead_time, 0)
        assert step[:, 0] == pytest.approx(gain * (1 - np.exp(-elapsed / time_constant)))


def test_the_ripple_filters_are_scipys():
    noise = np.random.default_rng(0).normal(size=200)
    for sections, theirs in (
        (ripple.butterworth(0.1), signal.butter(5, 0.1, fs=1)),
        (ripple.notch(0.2), signal.iirnotch(0.2, 1.0, fs=1)),
    ):
        memory = ripple.settled(sections, 0.0)
        assert [ripple.apply(sections, memory, x) for x in noise] == pytest.approx(
            signal.lfilter(*theirs, noise)
        )
    _, response = signal.sosfreqz(ripple.design(CONFIG), [0.263], fs=1)
    assert 20 * np.log10(abs(response[0])) == pytest.approx(-52.4, abs=0.1)
    assert not len(ripple.design(configure("separator", period="10s")))


def test_the_dry_fraction():
    assert [model.dry_fraction(1.0325), model.dry_fraction(1.065)] == pytest.approx([0.1, 0.1937], abs=2e-4)


@pytest.mark.filterwarnings("ignore:.*too many subexpressions")  # the definition is written to be read
@pytest.mark.parametrize(
    ("keys", "stride"), [({}, 5), ({"preset": "paper"}, 1), ({"armax": ARX, "horizon": 20, "moves": 5}, 4)]
)
def test_the_fast_mpc_solves_the_cvxpy_definition(keys, stride):
    config, rng = configure("separator", **keys), np.random.default_rng(0)
    linear = model.build(config)
    fast = mpc.Controller(config, linear, stride)
    problem, x, du, bias, flows = mpc.definition(config, linear, stride)
    for _ in range(40):
        u = rng.uniform([1.6, 0, 1.0], [2.4, 1.6, 1.05])
        x.value, du.value = linear.settled(u + rng.normal(0, [0.05, 0.1, 0.001])), u - linear.u0
        bias.value = rng.normal(0, 0.002)
        problem.solve("CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-11)
        *move, status = fast.solve(x.value, du.value, float(bias.value))
        assert (status, move) == ("optimal", pytest.approx(flows.value[0], abs=2e-4))


def test_the_active_set_method_gives_daqps_answer_or_none():
    rng, solved = np.random.default_rng(0), []
    for _ in range(300):
        root, constraints, f = rng.normal(size=(4, 4)), rng.normal(size=(8, 4)), rng.normal(0, 3, 4)
        H, lower, upper = root @ root.T + 0.1 * np.eye(4), -rng.uniform(0, 2, 12), rng.uniform(0, 2, 12)
        solved.append(active_set.solve(*active_set.whiten(H, constraints), f, lower, upper, z := np.zeros(4)))
        assert not solved[-1] or z == pytest.approx(daqp.solve(H, f, constraints, upper, lower)[0], abs=1e-5)
    assert 0.3 < np.mean(solved) < 0.95


def test_a_failed_solve_advises_nothing(monkeypatch):
    monkeypatch.setattr(mpc.Controller, "solve", lambda *_: (2.0, 1.0, "iteration_limit"))
    trace = drive(CONFIG, STEADY | {"heavy_density": np.full(60, 1.07)})
    assert (trace.status[-1], trace.advice[-1]) == ("failed", None)


@pytest.mark.parametrize("ripple_filter", ["butterworth", "notch"])
def test_the_bias_is_found_through_the_ripple_and_the_batch_passes_its_modes(ripple_filter):
    config = configure("separator", ripple_filter=ripple_filter)
    trace = drive(config, simulate(config, 4 * 3600, upsets=[Upset("density_bias", -0.002, 0)]).signals)
    assert np.abs(trace.estimates["density_bias"][300:] + 0.002).max() < 0.0004
    assert list(dict.fromkeys(trace.modes)) == ["", "free", "recirculating", "saturated", "low_density"]


def test_minutes_left_counts_down_to_the_end_of_the_reference_batch():
    """With every setpoint at its limit, the steady density crosses 1.065 after 42.6 min."""
    inlet = np.linspace(1.040, 1.003, 2701)
    signals = STEADY | {"inlet_density": inlet, "heavy_density": 1.07 + 0.7525 * (inlet - 1.04)}
    left = drive(CONFIG, signals).estimates["minutes_left"]
    assert left[[600, 1200, 2400, 2700]] == pytest.approx([32.6, 22.6, 2.6, 0], abs=0.2)
    assert np.isnan(
        drive(CONFIG, STEADY | {"inlet_density": np.full(900, 1.04)}).estimates["minutes_left"]
    ).all()


@pytest.mark.parametrize(
    ("name", "value", "alert"),
    [
        ("heavy_flow", 1.5, "clogging_risk"),
        ("heavy_flow", 2.5, "heavy_flow_limit"),
        ("heavy_density", 1.05, "low_density"),
        ("feed_flow", 14.0, "feed_flow_limit"),
        ("light_pressure", 2.0, "light_pressure_limit"),
        ("light_pressure", 8.0, "pressure_order"),
        ("heavy_pressure", 11.0, "heavy_pressure_limit"),
    ],
)
def test_a_limit_fires_once_and_resolves(name, value, alert):
    usual = STEADY | {"feed_flow": 11.0, "light_pressure": 5.0, "heavy_pressure": 7.0}
    signals = usual | {name: np.repeat([usual[name], value, usual[name]], 400)}
    trace = drive(configure("separator", usual), signals)
    assert [change.state for _, change in trace.alerts if change.name == alert] == ["firing", "resolved"]
