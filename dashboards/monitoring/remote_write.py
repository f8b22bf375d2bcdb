"""Prometheus's remote write, version 1: a Snappy-compressed protobuf of labelled series.

    WriteRequest {1: TimeSeries}    TimeSeries {1: Label, 2: Sample}
    Label {1: name, 2: value}       Sample {1: double value, 2: int64 milliseconds}

That is all of the schema that is needed, so it is written out here, and NumPy lays out the samples.
"""

import time
import urllib.error
import urllib.request
from collections.abc import Iterable, Mapping

import cramjam
import numpy as np
from numpy.typing import NDArray

TRIES = 3
HEADERS = {
    "Content-Type": "application/x-protobuf",
    "Content-Encoding": "snappy",
    "X-Prometheus-Remote-Write-Version": "0.1.0",
}
STALE = np.uint64(0x7FF0000000000002).view(np.float64)  # the NaN that says "this series has ended"
_SAMPLE = np.dtype([("head", "u1", 3), ("value", "<f8"), ("key", "u1"), ("time", "u1", 7)])


def _field(number: int, payload: bytes) -> bytes:
    head, size = bytearray([number << 3 | 2]), len(payload)
    while size > 0x7F:
        head.append(size & 0x7F | 0x80)
        size >>= 7
    return bytes([*head, size]) + payload


def series(labels: Mapping[str, str], times: NDArray[np.int64], values: object) -> bytes:
    """Times are epoch milliseconds from 1970 on, each written as a varint padded to seven bytes."""
    samples = np.empty(len(times), _SAMPLE)
    samples["head"], samples["key"] = (0x12, _SAMPLE.itemsize - 2, 0x09), 0x10
    samples["value"] = values
    samples["time"] = times[:, None] >> 7 * np.arange(7) & 0x7F | [*[0x80] * 6, 0]
    pairs = (_field(1, name.encode()) + _field(2, value.encode()) for name, value in sorted(labels.items()))
    return _field(1, b"".join(_field(1, pair) for pair in pairs) + samples.tobytes())


def send(url: str, some_series: Iterable[bytes]) -> None:
    """Retries briefly, and never what can't succeed: older servers answer 500 to samples that are too old."""
    body = bytes(cramjam.snappy.compress_raw(b"".join(some_series)))
    request = urllib.request.Request(f"{url}/api/v1/write", body, HEADERS)
    for attempt in range(1, TRIES + 1):
        try:
            urllib.request.urlopen(request, timeout=60).close()
            return
        except urllib.error.HTTPError as error:
            answer = " ".join(error.read(200).decode(errors="replace").split())
            problem = f"Prometheus at {url} answered {error.code}: {answer}"
            if any(words in answer for words in ("too old", "out of bounds", "out of order")):
                raise OSError(f"{problem}; it needs a longer storage.tsdb.out_of_order_time_window") from None
            if error.code == 404:
                raise OSError(f"{problem}; start it with --web.enable-remote-write-receiver") from None
            if error.code < 500 and error.code != 429:
                raise OSError(problem) from None
        except OSError:
            problem = f"can't reach Prometheus at {url}"
        if attempt < TRIES:
            time.sleep(attempt / 2)
    raise OSError(problem)
