"""What releases have stored, in two parts.

A folder `v<N>` holds a run in one released set of formats, which must open and carry on for ever. It has a
plant file and a simulated export, whose first part was replayed into `log.db`, and on Kafka. `kafka.json.gz`
lists that run's records as (topic, offset, key, value). `python -m tests.stored FOLDER` fills one, once.

`results` holds what the present revision of each kind's mathematics derives. See `revisions`.
"""

from tests.support import twinctl

RUN, FIRST_PART = "stored", ("--to", "2026-05-08T00:06")


def replay(folder, location, *words):
    files = folder / "export.parquet", "--plant", folder / "plant.toml"
    twinctl("replay", *files, "--log", location, "--run", RUN, "--workers", 1, *words)
