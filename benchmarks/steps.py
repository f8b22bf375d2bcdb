"""Each step beside its peer on the same problem, called from Python one tick at a time."""

import numpy as np
from filterpy.kalman import KalmanFilter

from benchmarks import peers, problems
from benchmarks.support import microseconds
from tests.twin.support import WTP_INPUTS, configure, simulate
from twin.units.decanter.estimator import Estimator
from twin.units.decanter.model import discretise
from twin.units.separator.mpc import Controller
from twin.units.wtp import chemistry, model
from twin.units.wtp.particles import Cascade
from twinctl.terminal import table


def row(step: str, ours: float, peer: str, theirs: float, target: str, agreement: str) -> list[str]:
    return [step, f"{ours:.1f}", peer, f"{theirs:,.1f}", f"{theirs / ours:,.1f}", target, agreement]


def kalman() -> list[list[str]]:
    config = configure("decanter")
    ours, theirs = Estimator(config, discretise(config), 5000.0), KalmanFilter(2, 1)
    theirs.x, theirs.P, theirs.F, theirs.Q = ours.mean.copy(), ours.cov.copy(), ours.F, ours.Q
    theirs.H, theirs.R = ours.H[None], np.array([[ours.R]])
    ticks = [(torque, 0.0, 0.0, 0.0) for torque in simulate(config, 86_400).signals["torque"].tolist()]
    times = (
        microseconds(ours.step, ticks),
        microseconds(lambda y, *_: (theirs.predict(), theirs.update(y)), ticks),
    )
    return [
        row("Kalman", times[0], "FilterPy", times[1], "5", f"τ0 within {abs(ours.tau0 - theirs.x[1]):.0e}")
    ]


def mpc() -> list[list[str]]:
    day, solve = problems.of_a_day(100), Controller(problems.CONFIG, problems.MODEL).solve
    rows, ours = [], microseconds(solve, day)
    for name, peer, some, target in (
        ("cvxpy, Clarabel", problems.cvxpy_solver(), day, "30"),
        ("do-mpc, IPOPT", peers.do_mpc_solver(), day[::10], ""),
    ):
        gap = np.median([np.abs(np.ravel(peer(*p)) - solve(*p)[:2]).max() for p in some[::5]])
        rows.append(
            row("MPC", ours, name, microseconds(peer, some), target, f"median move within {gap:.0e} t/h")
        )
    return rows


def cascade() -> list[list[str]]:
    constants = {name: {"constant": value} for name, value in WTP_INPUTS.items()}
    config, water = configure("wtp", estimator="cascade", tags=constants), chemistry.Water().at(15)
    drive, signals = model.drive_of(config, *WTP_INPUTS.values()), simulate(config, 86_400).signals
    ticks = list(zip(signals["ph_acid"].tolist(), signals["ph_outlet"].tolist(), strict=True))
    ours, theirs = Cascade(config), peers.NumpyCascade(1000, water)
    ours.restart(drive, 0)
    times = microseconds(lambda *ph: ours.step(drive, water, *ph), ticks), microseconds(theirs.step, ticks)
    agreement = f"k3 {ours.belief().k3:.2f} and {theirs.weights[1] @ theirs.later[4]:.2f}"
    return [row("cascade, N = 1000", times[0], "plain NumPy", times[1], "2", agreement)]


if __name__ == "__main__":
    table(["step", "µs", "peer", "µs", "times faster", "target", "agreement"], kalman() + mpc() + cascade())
