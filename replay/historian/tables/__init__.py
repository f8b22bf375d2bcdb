"""Stage 2: from a grid of cells to a table, and a part for each of its columns.

Two classifiers serve every step: `cells` says what form one cell has, and `vocabulary` what a header's words
mean. A word list can't know every language, so where a name says nothing, the cells under it decide.

    preamble         where the data begins, below titles and details
    header           which line above it names the columns
    table            the result: names, a sample of rows to guess from, and a way through all rows
    non_data_rows    the rows without a time: remarks, totals, or the header of another table
    forward_fill     columns where an empty cell means "the same as above"
    layout           the columns' parts: tags and values
    quality_columns  the columns that give a value's status and unit
"""
