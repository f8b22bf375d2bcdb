"""Expected results belong to a revision of the mathematics.

Each kind has one file, named for its revision. It has some hours of each variant of the kind, with their
configurations, measurements and results, and the results of the kind's `weeks`. After raising a revision,
`python -m tests.stored.revisions` records the new file and drops the old one. It never writes one twice.
"""

import gzip
import json
import math
from pathlib import Path

from streams.events import measurements
from tests.stored import weeks
from tests.streams.support import START, derive
from tests.twin.support import VARIANTS
from twin import checks, kinds
from twin.plant import unit_from_data
from twin.spec import schema

FOLDER = Path(__file__).parent / "results"
PROSE = ("message", "reason", "detail", "title", "check")
STEPS = {"decanter": 0.5, "column": 1.0, "separator": -0.006, "wtp": -0.02, "signal": 0.3}


def file_of(kind):
    return FOLDER / f"{kind}-{kinds.mathematics(kind)}.json.gz"


def inputs(name, case):
    """A recorded case's configuration and records."""
    return (
        (case["plant"], [x.encode() for x in case["records"]])
        if "plant" in case
        else weeks.stored(name.removeprefix("weeks of "))
    )


def results(plant, records):
    """Every change, and about forty ticks. A sentence may be reworded, so there are none."""
    derived = derive("unit", unit_from_data("unit", plant), records)
    ticks = max(len(records) // 40, 20)
    every = {"estimates": ticks, "setpoints": ticks, "modes": 1, "alerts": 1, "watches": 1, "rejected": 1}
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
    return {"plant": schema.to_data(config), "records": records}


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for kind in (kind for kind in kinds.BUILT_IN if not file_of(kind).exists()):
        cases = {name: recorded(kind, keys) for name, (its, keys) in VARIANTS.items() if its == kind}
        cases |= {f"weeks of {name}": {} for name, (its, *_) in weeks.CASES.items() if its == kind}
        for name, case in cases.items():
            case["results"] = results(*inputs(name, case))
        for old in FOLDER.glob(f"{kind}-*"):
            old.unlink()
        file_of(kind).write_bytes(gzip.compress(json.dumps(cases).encode(), mtime=0))
