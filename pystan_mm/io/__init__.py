"""Reading events, series and covariates from files and data frames, and writing CSV.

Every reader takes the same three steps, which `reading` holds. `read_table` makes a `Table` of
any source, with the formats in `tables`. `time_columns` finds the times, with the rules in
`detect`. `select_rows` reads them, with `times`, and keeps the rows that ``where`` asks for. The
reader then builds its own kind of value from those rows.

Whatever the file settles is found out. Whatever it leaves open is asked for, in a message that
names the option. Importing this package does not load pandas; reading a table does.
"""

from pystan_mm.io.counts import read_counts
from pystan_mm.io.events import read_events
from pystan_mm.io.series import read_series
from pystan_mm.io.writing import write_csv

__all__ = ["read_counts", "read_events", "read_series", "write_csv"]
