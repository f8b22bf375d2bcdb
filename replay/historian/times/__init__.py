"""Stage 3: from the cells that tell the time to microseconds since the epoch, in UTC.

Which columns?   `clocks` finds them, `parts` joins a date to its time of day and zone, and `column_choice`
                 chooses among several.
One cell         `stamps` takes a written time apart, once `spellings` has made it plain.
One column       `written` and `counts` convert text and numbers. `day_month` settles 5/8/22 for all of it,
                 and `notation` what a bare number counts.
Around it        `hints` reads what the lines above the table say: a zone, a start, the day.
Row to row       `sequence` finds the midnights that no date marks, and warns of times that run backward.
To UTC           `zones` knows offsets, and the two hours a year when a wall clock misleads.

A `Timeline` puts these together for one clock. A column has one format, which is settled before its first row
is converted, so that no row's reading depends on its neighbours' luck.
"""
