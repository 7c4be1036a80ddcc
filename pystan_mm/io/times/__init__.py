"""Reading the times of a table, once their columns are known.

`columns` reads them, and the bounds of their windows. `joining` makes one date of several columns,
and `compact` recognises a date or a clock that is written without its marks.
"""
