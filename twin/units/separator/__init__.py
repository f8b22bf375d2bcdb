"""Yeast separator: heavy-phase density under model predictive control.

After the 2009 master's thesis on a continuous yeast separator at Alfa Laval, Tumba.
"""

from twin.kinds import Kind, later
from twin.units.separator.config import Config

KIND = Kind(
    config=Config,
    twin=later("twin.units.separator.twin:Twin"),
    revision=3,
    simulator=later("twin.units.separator.study.simulator"),
    unlike=later("twin.units.separator.study.unlike"),
    fit=later("twin.units.separator.study.fit"),
    scorecard=later("twin.units.separator.study.scorecard"),
)
