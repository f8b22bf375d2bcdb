"""The plant description: what a plant file may say, and how its text becomes typed tables.

`config` holds the keys that every kind shares, and the class-level tables by which a kind declares its
signals and estimates. `schema` converts plain data to such tables, with messages that name the key.
`quantities` knows durations and engineering units. Nothing here loads NumPy, so reading a plant file is
quick.
"""
