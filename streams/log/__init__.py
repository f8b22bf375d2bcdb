"""Where runs are kept: in one SQLite file, or on Kafka.

`protocol` says what a log can do, and is all that the rest of the product knows. `embedded` and `kafka` each
keep it, and import nothing else from here. `open_log` picks one by its address.
"""

import re
from collections.abc import Callable
from contextlib import AbstractContextManager, closing
from pathlib import Path
from typing import TypeAlias

from streams.log.protocol import Log
from twin.errors import InputError

Opener: TypeAlias = Callable[[], AbstractContextManager[Log]]  # for another thread or process


def open_log(
    location: str | Path, create: bool = False, kafka_config: Path | None = None
) -> AbstractContextManager[Log]:
    """Open a file's embedded log, or Kafka's at kafka://host:port[,host:port...]."""
    log: Log
    if str(location).startswith("kafka://"):
        from streams.log.kafka.log import KafkaLog
        from streams.log.kafka.settings import load_settings

        log = KafkaLog(load_settings(str(location), kafka_config))
    elif re.match(r"\w\w+:/", str(location)):
        raise InputError("--log: write a file's path, or kafka://host:port")
    else:
        from streams.log.embedded.log import EmbeddedLog

        log = EmbeddedLog(Path(location), create)
    return closing(log)
