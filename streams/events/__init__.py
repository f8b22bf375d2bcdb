"""The records in a log, and their encoding.

`measurements` go in, and may have been written by anyone. `derived` events come out, and are written only
there. `archive` finds a window of what is stored, `frames` gives events as tables, and `episodes` gathers one
unit's alerts for a reader. `columns` reads the long streams for charts, quickly, by their `shapes`.
"""
