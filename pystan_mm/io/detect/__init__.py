"""Deciding which column holds what, where the user has not said.

A column is taken only where no other is as plausible; otherwise the message lists the candidates.
`time_column` finds the times of a table and `date_parts` the columns that complete them.
`feed_columns` does the same from the first line of a feed.
"""
