"""Sedimentation column: turbidity that rises and falls with different dynamics.

After Toledo-Zucco, Sbarbaro et al., "Turbidity Control in Sedimentation Columns by Direction Dependent
Models".
"""

from twin.kinds import Kind, later
from twin.units.column.config import Config

KIND = Kind(
    config=Config,
    twin=later("twin.units.column.twin:Twin"),
    revision=3,
    simulator=later("twin.units.column.study.simulator"),
    unlike=later("twin.units.column.study.unlike"),
    fit=later("twin.units.column.study.fit"),
    scorecard=later("twin.units.column.study.scorecard"),
)
