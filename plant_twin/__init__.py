"""plant-twin in a notebook or a script: three functions that give Polars frames.

    read     historian files, as samples
    replay   samples through a plant's twins, as estimates
    events   any stream of a stored run

Bad input raises `InputError`. What the reader had to assume is logged as a warning.
"""

from twinctl.import_clash import find_clash as _find_clash

if _problem := _find_clash():
    raise ImportError(_problem)

from plant_twin.functions import events, read, replay
from twin.errors import InputError

__all__ = ["InputError", "events", "read", "replay"]
