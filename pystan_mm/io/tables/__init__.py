"""From the bytes of a file, or a data frame, to a `Table`.

`sources` tells the format from the content, after `unpacking` and `decoding`. Each format has its
module. `layout` finds the header and the body among the rows of text or of a workbook, and `logs`
and `trains` make tables of lines that have no columns. `names` says what a column's name means,
and `values` reads the columns that stand beside the times.
"""
