"""Reading the times of a table, once their columns are known.

`columns` is the way in. `joining` makes one date of several columns, `numbers` tells plain numbers
from those that stand for dates, and `bounds` reads a window's start and end as the times are read.
"""
