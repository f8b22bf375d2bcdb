"""A counterflow heat exchanger: its conductance UA, which falls as it fouls."""

from heat_exchanger.config import Config
from twin.kinds import Kind, later

KIND = Kind(
    config=Config,
    twin=later("heat_exchanger.twin:Twin"),
    revision=1,
    simulator=later("heat_exchanger.simulator"),
)
