"""Stage 1: from paths to grids of cells. No later stage knows what sort of file it reads.

    sources     folders, globs and archives to single files
    formats     a file's first bytes tell which of these opens it:
      delimited   CSV and its kin, through `decoding`, which makes any text UTF-8
      workbook    spreadsheets, through `sheet_xml`, which restores what the library would lose
      json_rows   JSON, whose nesting is flattened to rows
      parquet
    grid        what each of them gives: the first rows to guess from, and all rows block by block
    limits      the bounds on all of it

A grid can be read again and again, and is never held whole if its format can be streamed. So a later stage
may settle a doubt by looking through a whole column, at the price of one more pass.
"""
