"""Pages that open offline: the report on a run, and those of a fit and a tuning.

`page` renders blocks into one HTML file, and is the only place where text meets markup. The others choose the
blocks. The report and the live page share their charts:

    rows, trends          what a unit's chart shows, and reading that for a window
    timeline, entries     the window's alerts and journal
    canvas, lanes, marks  parts of a chart, which `charts` puts together
    report_data           all that the report knows of a unit; `findings` and `alarms` put it in words
    segments, scorecard   how the advice would have done; `score_table` puts that in words
"""
