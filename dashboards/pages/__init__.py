"""Pages that open offline: the report on a run, and those of a fit and a tuning.

`page` renders blocks into one HTML file, and is the only place where text meets markup. The others choose the
blocks. The report and the live page share their charts:

    rows, trends, story    what a unit's chart shows, and reading that for a window
    canvas, lanes, charts  drawing it
    account                all that the report knows of a unit; `findings` and `alarms` put it in words
"""
