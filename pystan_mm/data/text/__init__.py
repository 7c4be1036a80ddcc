"""Numbers and dates that are written as text, and the table of cells that holds them.

`Events(["2024-03-01"])` and a bound such as ``start="31 Jan 2024"`` need these as much as a file
does. `cells` recognises the form of one cell. `numerals` and `dates` read a column of a `Table`,
so that one convention fits all its cells. `serials` reads the numbers that stand for dates.
"""
