"""Prometheus's remote write, version 1: a Snappy-compressed protobuf of labelled series.

    WriteRequest {1: TimeSeries}    TimeSeries {1: Label, 2: Sample}
    Label {1: name, 2: value}       Sample {1: double value, 2: int64 milliseconds}

That is all of the schema that is needed, so it is written out here, and NumPy lays out the samples.
"""

import base64
import os
import re
import time
import urllib.error
import urllib.request
from collections.abc import Iterable, Mapping

import cramjam
import numpy as np
from numpy.typing import NDArray

from twin.errors import InputError

# Seconds before each further try. A rate limit gets a minute in all, which is a common length of its window.
FAULT_PAUSES, RATE_LIMIT_PAUSES = (0.5, 1.0), (1.0, 2.0, 4.0, 8.0, 16.0, 32.0)
LONGEST_PAUSE = 60  # seconds, whatever the server asks for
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
    """Retries a fault briefly, a rate limit for longer, and never what can't succeed."""
    body = bytes(cramjam.snappy.compress_raw(b"".join(some_series)))
    request = urllib.request.Request(f"{url}/api/v1/write", body, HEADERS | _authorization())
    after_faults, after_limits = iter(FAULT_PAUSES), iter(RATE_LIMIT_PAUSES)
    while True:
        try:
            urllib.request.build_opener(_NoRedirects).open(request, timeout=60).close()
            return
        except urllib.error.HTTPError as error:
            answer = " ".join(error.read(200).decode(errors="replace").split())
            problem = f"Prometheus at {url} answered {error.code}: {answer}"
            if hint := _hint(error.code, answer):  # older servers answer 500 to samples that are too old
                raise OSError(f"{problem}; {hint}") from None
            if error.code < 500 and error.code != 429:
                raise OSError(problem) from None
            pause = next(after_limits if error.code == 429 else after_faults, None)
            if pause and (asked := error.headers.get("Retry-After", "")).isdecimal():
                pause = max(pause, min(int(asked), LONGEST_PAUSE))
        except OSError:
            problem, pause = f"can't reach Prometheus at {url}", next(after_faults, None)
        if pause is None:
            raise OSError(problem)
        time.sleep(pause)


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """Following one would drop the samples, and a login page's answer would pass for success."""

    def redirect_request(self, *_: object, **__: object) -> None:
        return None


def _authorization() -> dict[str, str]:
    if token := os.environ.get("PROMETHEUS_TOKEN", "").strip():
        if not re.fullmatch(r"[!-~]+", token):  # http.client's own refusal would quote it
            raise InputError("PROMETHEUS_TOKEN must be one word of ASCII characters")
        return {"Authorization": f"Bearer {token}"}
    if password := os.environ.get("PROMETHEUS_PASSWORD"):
        login = f"{os.environ.get('PROMETHEUS_USER', '')}:{password}"
        return {"Authorization": f"Basic {base64.b64encode(login.encode()).decode()}"}
    return {}


def _hint(status: int, answer: str) -> str | None:
    """What the user must do, if trying again can't help."""
    if "too far in the future" in answer:
        return "the run is dated ahead of that server's clock; check the plant's time zone and both clocks"
    if any(words in answer for words in ("too old", "out of bounds", "out of order")):
        return "it needs a longer storage.tsdb.out_of_order_time_window"
    if 300 <= status < 400:
        return "give the address that it redirects to"
    if status in (401, 403):
        return "set PROMETHEUS_TOKEN, or PROMETHEUS_USER and PROMETHEUS_PASSWORD"
    return "start it with --web.enable-remote-write-receiver" if status == 404 else None
