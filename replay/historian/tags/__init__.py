"""Stage 4: from a table to the tag of each sample. The fault to fear is two series under one name.

A tag is up to three names joined by dots, as in Filter 1.Outlet.Turbidity:

    its table's    `overlaps`, only where several tables give the same tag for the same hours
    its row's      `from_rows` finds the columns that hold it, and `numbered` those that hold it as a number
    its column's   `from_header`

A name joins the tag only where series would be confused without it, so that tags stay as people know them.
`tagger` joins the names, block by block. Afterwards, `matching` finds the plant file's tags among them.
"""
