"""From the bytes of a file, or a data frame, to a `Table`.

`sources` unpacks and decodes, and tells the format from the content. Each format has its module,
and `layout` finds the header and the body among the rows of text or of a workbook. `names` says
what a column's name means, and `values` reads the columns that stand beside the times.
"""
