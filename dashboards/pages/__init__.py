"""Pages that open offline: the report on a run, and those of a fit and a tuning.

`page` renders blocks into one HTML file, and is the only place where text meets markup. The others choose the
blocks.
"""
