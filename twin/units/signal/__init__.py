"""Any one tag under the drift watch: no process model, no modes of its own and no advice."""

from twin.kinds import Kind, later
from twin.units.signal.config import Config

KIND = Kind(
    config=Config,
    twin=later("twin.units.signal.twin:build"),
    revision=2,
    simulator=later("twin.units.signal.study.simulator"),
    fit=later("twin.units.signal.study.fit"),
)
