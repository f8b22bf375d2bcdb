"""The one table of streams. The logs, the frames and the command line all follow from it."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

Field = Literal["text", "time", "number", "count", "flag"]


class Stream(NamedTuple):
    fields: Mapping[str, Field]  # those that make a column of a table, besides the ones that all events have
    lasting: bool  # it has few events, and they explain the rest, so pruning leaves it whole


DERIVED: Mapping[str, Stream] = {
    "estimates": Stream({}, lasting=False),
    "modes": Stream({"mode": "text", "previous": "text"}, lasting=True),
    "setpoints": Stream({"status": "text", "solver": "text", "reason": "text"}, lasting=False),
    "alerts": Stream(
        {
            "alert": "text",
            "state": "text",
            "severity": "text",
            "message": "text",
            "onset": "time",
            "direction": "text",
            "size": "number",
            "again": "flag",
            "shelved_until": "time",
            "void_from": "count",
            "void_to": "count",
            "void_after": "time",
        },
        lasting=True,
    ),
    "rejected": Stream({"reason": "text", "detail": "text"}, lasting=False),
    "plants": Stream({"revision": "count", "release": "text", "mathematics": "text"}, lasting=True),
    "watches": Stream({"watch": "text", "state": "text", "reason": "text"}, lasting=True),
    "journal": Stream(
        {
            "action": "text",
            "alert": "text",
            "signal": "text",
            "value": "number",
            "until": "time",
            "by": "text",
            "text": "text",
            "taken": "time",
        },
        lasting=True,
    ),
}
STREAMS = ("measurements", *DERIVED)
