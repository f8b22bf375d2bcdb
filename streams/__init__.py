"""From measurement records to derived events, exactly once.

A unit's twin is a pure function of its log. One record's way through:

    runner      polls the log, and commits events, snapshot and position together
    processor   is that function: records in, events out
    align       checks the record, and turns samples into ticks in event time
    clock       keeps one wild date from moving the time; `excursions` takes back several
    blocks      aligns an orderly backlog many records at a time, to the same ticks

`events` has the records and their encoding, `log` the two places that keep them, and `bridges` the ways in
from a plant. Nothing here writes to a plant.
"""
