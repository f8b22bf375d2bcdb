"""Fill a folder that holds just a plant file."""

import gzip
import json
import sys
import tempfile
from contextlib import closing
from pathlib import Path

from streams.log import open_log
from streams.log.kafka import clients, reading
from streams.log.kafka.cluster import partitions_of
from tests.servers.kafka import Cluster
from tests.stored import FIRST_PART, replay
from tests.support import twinctl

folder = Path(sys.argv[1]).resolve()
if (folder / "log.db").exists():
    sys.exit("what has been stored is never written anew")
with tempfile.TemporaryDirectory() as scratch, Cluster(scratch) as cluster:
    twinctl(
        "simulate",
        "--plant",
        folder / "plant.toml",
        "--duration",
        "10min",
        "--out",
        "export.parquet",
        cwd=scratch,
    )
    (folder / "export.parquet").write_bytes(Path(scratch, "export.parquet").read_bytes())
    for location in (folder / "log.db", cluster.url):
        replay(folder, location, *FIRST_PART)
    with open_log(cluster.url) as log, closing(clients.consumer(log.settings)) as client:
        names = [name for name in log.admin.list_topics() if name.startswith("twin.")]
        ends = reading.offsets(client.end_offsets, partitions_of(log.admin, names))
        found = (record for some in reading.forwards(client, dict.fromkeys(ends, 0), ends) for record in some)
        rows = sorted((r.topic, r.offset, r.key.decode(), r.value.decode()) for r in found)
(folder / "kafka.json.gz").write_bytes(gzip.compress(json.dumps(rows).encode(), mtime=0))
