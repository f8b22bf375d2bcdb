"""Bridges feed a run's measurements from a plant's own systems. They only read from the plant.

    a source  ──store──▶  the outbox, on disk  ──a thread──▶  the log

A source (`opcua`, `mqtt`, `topic`) knows one protocol, and how to listen on one connection. `source` says
what is asked of it, and keeps it connected. `outbox` takes what it hears to the log exactly once, by way of
`spool`, the file. `selection` says which units to feed, and `configuration` keeps that up to date.
The two sources that receive messages read `gateways`' JSON and share `routing`. The two protocols that report
only changes share `restating`.

Time is the hard part. A unit's clock is its newest record, so a record dated too far on makes true samples
late. Whatever a source says without a time of its own is therefore dated by the plant's clock, as far as the
source has seen it: see `opcua.records`, `mqtt.dating` and `mqtt.steady`.
"""
