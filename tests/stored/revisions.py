"""Expected results belong to a revision of the mathematics.

Each kind has one file, named for its revision, with descriptions, measurements and what they gave. After
raising a revision, `python -m tests.stored.revisions` records the new file and drops the old one. It never
writes a revision twice.
"""

import gzip
import json
import math
from pathlib import Path

from streams.events import measurements
from tests.streams.support import START, derive
from tests.twin.support import VARIANTS
from twin import checks, kinds
from twin.plant import unit_from_data
from twin.spec import schema

FOLDER = Path(__file__).parent / "results"
PROSE = ("message", "reason", "detail")
STEPS = {"decanter": 0.5, "column": 1.0, "separator": -0.006, "wtp": -0.02, "signal": 0.3}


def file_of(kind):
    return FOLDER / f"{kind}-{kinds.mathematics(kind)}.json.gz"


def results(plant, records):
    """Every change, and one tick in twenty. A sentence may be reworded, so there are none."""
    derived = derive("unit", unit_from_data("unit", plant), [record.encode() for record in records])
    every = {"estimates": 20, "setpoints": 20, "modes": 1, "alerts": 1, "watches": 1, "rejected": 1}
    return {
        stream: [
            {key: value for key, value in json.loads(event).items() if key not in PROSE}
            for event in derived[stream][::step]
        ]
        for stream, step in every.items()
    }


def recorded(kind, keys):
    """Rough data in which the outputs step. A particle filter magnifies a last digit, so it gets little."""
    case = checks.Case(kind, keys)
    config = case.having(
        warm_up=f"{5 * case.config.period}s", drift_after=f"{20 * case.config.period}s"
    ).config
    records = []
    for tick, row in enumerate(case.rough(25 if "particles" in keys else 800)):
        values = {}
        for channel, value in zip(config.channels(), row, strict=True):
            step = 1 + STEPS[kind] * (channel.measured and tick > 500)
            values[channel.tag] = None if math.isnan(value) else float(f"{value * step:.5g}")
        records.append(measurements.encode(START + tick * config.period.ms, values).decode())
    plant = schema.to_data(config)
    return {"plant": plant, "records": records, "results": results(plant, records)}


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for kind in (kind for kind in kinds.BUILT_IN if not file_of(kind).exists()):
        cases = {name: recorded(kind, keys) for name, (its, keys) in VARIANTS.items() if its == kind}
        for old in FOLDER.glob(f"{kind}-*"):
            old.unlink()
        file_of(kind).write_bytes(gzip.compress(json.dumps(cases).encode(), mtime=0))
