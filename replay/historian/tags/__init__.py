"""From a table to the tag of each sample.

A tag is named by its column (`from_header`), by its row (`from_rows`) or by both, and `assign` joins the two.
`matching` finds those of the plant file among them.
"""
