"""Stage 5: from cells to values. Each becomes a number, a bad sample, or no sample at all.

    numbers     one decimal mark for a column, digital states like On, and codes for no value like -9999
    suffixes    what follows a number: a unit, which is kept for checking, or a multiplier, which is applied
    quality     which of a status column's codes are good

A cell that is not understood is a bad sample and is named in a warning. It never becomes a number by dropping
the part that didn't fit.
"""
