"""From a grid of cells to a table: where its data begins, what its header says, and what each column is for.

`preamble` skips what stands above the data, `header` finds the names, and `layout` gives each column a part.
`cells` judges one cell, and `vocabulary` knows the words that headers use.
"""
