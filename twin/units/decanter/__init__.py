"""Decanter centrifuge: τ0 and the operating mode from the conveyor's torque.

After Larsen and Alstrøm, "Online Parameter Estimation for a Centrifugal Decanter System".
"""

from twin.kinds import Kind, later
from twin.units.decanter.config import Config

KIND = Kind(
    config=Config,
    twin=later("twin.units.decanter.twin:Twin"),
    revision=3,
    simulator=later("twin.units.decanter.study.simulator"),
    unlike=later("twin.units.decanter.study.unlike"),
    fit=later("twin.units.decanter.study.fit"),
    scorecard=later("twin.units.decanter.study.scorecard"),
)
