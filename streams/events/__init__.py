"""The records in a log, and their encoding.

`measurements` go in, and may have been written by anyone. `derived` events come out, and are written only
there. `frames` gives stored events as tables, and `past` gathers those of one unit for a reader.
"""
