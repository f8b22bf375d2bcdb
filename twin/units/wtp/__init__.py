"""Water treatment cascade: the rates k12 and k3 from two pH probes.

After Lendek, van Schagen, Babuška, Veersma and De Schutter, "Cascaded parameter estimation for a water
treatment plant using particle filters".
"""

from twin.kinds import Kind, later
from twin.units.wtp.config import Config

KIND = Kind(
    config=Config,
    twin=later("twin.units.wtp.twin:Twin"),
    revision=3,
    simulator=later("twin.units.wtp.study.simulator"),
    unlike=later("twin.units.wtp.study.unlike"),
    fit=later("twin.units.wtp.study.fit"),
    scorecard=later("twin.units.wtp.study.scorecard"),
)
