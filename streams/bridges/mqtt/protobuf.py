"""Sparkplug B's payload, decoded as far as a number's name, time, value and quality.

The fields' numbers and types are those of the Eclipse Sparkplug Specification 3.0, chapter 6. Protocol
Buffers skips the fields that aren't listed. The schema is a table and not generated code, which would tie the
bridge to one version of the library.

Eclipse Tahu and Cirrus Link's gateways can compress a payload, which then travels in the body of another.
"""

import zlib
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

from streams.events.measurements import Unreadable, is_good

SCHEMA = {  # a type in brackets is repeated
    "Payload": {
        "time": (1, "uint64"),
        "metrics": (2, "[Metric]"),
        "seq": (3, "uint64"),
        "uuid": (4, "bytes"),
        "body": (5, "bytes"),
    },
    "Metric": {
        "name": (1, "bytes"),
        "alias": (2, "uint64"),
        "time": (3, "uint64"),
        "datatype": (4, "uint32"),
        "historical": (5, "bool"),
        "null": (7, "bool"),
        "properties": (9, "Properties"),
        "int": (10, "uint32"),
        "long": (11, "uint64"),
        "float": (12, "float"),
        "double": (13, "double"),
        "boolean": (14, "bool"),
        "text": (15, "bytes"),
        "template": (18, "Template"),
    },
    "Template": {"metrics": (2, "[Metric]"), "definition": (5, "bool")},
    "Properties": {"keys": (1, "[bytes]"), "values": (2, "[Property]")},
    "Property": {"int": (3, "uint32"), "long": (4, "uint64")},
}
SIGNED = {1: 8, 2: 16, 3: 32, 4: 64}  # datatype to bits
UNSIGNED = {5: 8, 6: 16, 7: 32, 8: 64}
COMPRESSED = b"SPBV1.0_COMPRESSED"  # the uuid of a payload whose body is another
MAX_INFLATED = 32 << 20  # bytes: room for a birth of some hundred thousand metrics


class Metric(NamedTuple):
    """One metric as it was sent. After a birth it may have no name or datatype of its own."""

    name: str | None
    alias: int | None
    time: int | None
    datatype: int | None
    historical: bool
    value: int | float | bool | str | None  # None if null or of bad quality; an int still lacks its sign
    members: list["Metric"] | None  # of a template


class Payload(NamedTuple):
    """One message."""

    time: int | None
    seq: int | None
    metrics: list[Metric]


def _payload_class() -> Any:
    file = descriptor_pb2.FileDescriptorProto(name="sparkplug.proto")
    for message, fields in SCHEMA.items():
        add = file.message_type.add(name=message).field.add
        for name, (number, written) in fields.items():
            kind = written.strip("[]")
            typed = {"type_name": kind} if kind in SCHEMA else {"type": f"TYPE_{kind.upper()}"}
            add(
                name=name,
                number=number,
                label="LABEL_OPTIONAL" if kind == written else "LABEL_REPEATED",
                **typed,
            )
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("Payload"))


Sent = _payload_class()  # a payload as the library holds it


def decode(data: bytes) -> Payload:
    """Raises `Unreadable`."""
    try:
        if (sent := Sent.FromString(data)).uuid == COMPRESSED:
            sent = Sent.FromString(_inflated(sent.body))
        if sent.ListFields() and sent.uuid != COMPRESSED:
            return Payload(sent.time or None, _given(sent, "seq"), [_metric(one) for one in sent.metrics])
    except (DecodeError, UnicodeDecodeError):
        pass
    raise Unreadable("malformed", "this is no Sparkplug B payload")


def leaves(name: str, metric: Metric) -> Iterator[tuple[str, Metric]]:
    """The metric, or a template's members as instance/member."""
    if metric.members is None:
        yield name, metric
    for member in metric.members or []:
        yield from leaves(f"{name}/{member.name}", member)


def integer(sent: int, datatype: int | None) -> int | None:
    """Integers are sent unsigned, in two's complement. None unless the datatype is an integer's."""
    if datatype in SIGNED:
        half = 1 << SIGNED[datatype] - 1
        return (sent + half) % (2 * half) - half
    return sent % (1 << UNSIGNED[datatype]) if datatype in UNSIGNED else None


def _inflated(body: bytes) -> bytes:
    """DEFLATE or GZIP. Their headers tell them apart, so the metric `algorithm` isn't needed."""
    inflater = zlib.decompressobj(32 + zlib.MAX_WBITS)
    with suppress(zlib.error):
        data = inflater.decompress(body, MAX_INFLATED + 1)
        if len(data) > MAX_INFLATED:
            raise Unreadable("oversized", f"the compressed payload has over {MAX_INFLATED} bytes")
        if inflater.eof:
            return data
    raise Unreadable("malformed", "the compressed payload is damaged, or is neither DEFLATE nor GZIP")


def _metric(sent: Any) -> Metric:
    members = None
    if sent.HasField("template"):
        members = [] if sent.template.definition else [_metric(one) for one in sent.template.metrics]
    return Metric(
        name=sent.name.decode() or None,
        alias=_given(sent, "alias"),
        time=sent.time or None,
        datatype=sent.datatype or None,
        historical=sent.historical,
        value=_value(sent) if not sent.null and _is_good(sent.properties) else None,
        members=members,
    )


def _value(sent: Any) -> int | float | bool | str:
    for field in "double", "float", "int", "long", "boolean":
        if sent.HasField(field):
            return getattr(sent, field)
    return sent.text.decode(errors="replace") or "(no scalar)"


def _is_good(properties: Any) -> bool:
    """The property Quality, if there is one, is 192 for good, 0 for bad and 500 for stale."""
    quality = dict(zip(properties.keys, properties.values, strict=False)).get(b"Quality")
    return quality is None or is_good(quality.int or quality.long)


def _given(sent: Any, field: str) -> int | None:
    return getattr(sent, field) if sent.HasField(field) else None
