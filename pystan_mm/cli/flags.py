"""The flags that several commands or a config file take. Each is declared once.

A command lists the flags and sections that it takes, and says with ``Flag.but`` where its own
default or help differs. A flag that only one command takes is declared in that command's module.
A flag in ``EVENTS``, ``COUNTS``, ``FORMAT``, ``MODEL_OPTIONS``, ``PROGRAM``, ``POOLING``,
``SAMPLER`` or ``BATCH`` is a key of the config file too. There, one whose value is a FILE or a DIR
is a path relative to the config, and a FILE has its digest recorded.
"""

import argparse
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

from pystan_mm.cli.models import KERNELS, MARKS, MODELS
from pystan_mm.cli.parser import Flag, Section
from pystan_mm.data.ties import POLICIES
from pystan_mm.events.description.types import DECAYS
from pystan_mm.io.counts import ABSENT
from pystan_mm.pomp.numerics.particle_filter import RESAMPLING as SCHEMES
from pystan_mm.stan.engines import ENGINES
from pystan_mm.stan.sampling import METHODS

Repeated = partial(Flag, action="append")
COLUMNS = "(COL is a name, or a position from 0)"

# Models
MODEL = Flag("MODEL", ", ".join(MODELS), type=str.lower, choices=MODELS, key="kind")
PRIOR = Repeated("--prior NAME=PRIOR", "as in 'rate=LogNormal(0, 1)'", key="priors")
FIX = Repeated("--fix NAME=VALUE", "as in 'rate=[0, None]'", key="fixed")
COVARIATES = Flag("--covariates FILE", "the table that Covariates() reads", type=Path)
MODEL_OPTIONS = Section(
    "model",
    Flag("--states K", "the number of hidden states", type=int, unset="2; for etas, 1"),
    Repeated(
        "--family NAME",
        f"each mark's family, in order, among {', '.join(MARKS)}; categorical('a', 'b') lists "
        "the categories, and gamma(mean=TERMS) or normal(loc=TERMS) varies in time",
        unset="for mmmpp and cthmm, normal for numbers and categorical for text; else no marks",
    ),
    Flag("--types COL", "the column of event types, each of which has its own rate"),
    Repeated("--labels A,B", "all the types, in sorted order", unset="those of the events"),
    Flag("--decays", "between the types", choices=DECAYS, unset="shared"),
    Repeated("--unlinked A,B", "the type A does not excite the type B"),
    Flag("--death VALUE", "cthmm, mmmpp: the value of the first mark that stands for death"),
    Flag("--likelihood", "mmhp", choices=("exact", "variational"), unset="exact"),
    Flag(
        "--kernel NAME",
        f"how the excitation fades: {', '.join(KERNELS)}; as in 'exponentials(2)'",
        unset="exponential",
    ),
    Repeated("--productivity MARK=REFERENCE", "a mark that scales the excitation: 'magnitude=5'"),
    Flag("--exciting STATES", "all, or as in 0,2", unset="all but state 0; for etas, all"),
    Flag("--reference M", "etas: the magnitude that K refers to", type=float, unset="5"),
    Flag("--mark COL", "etas: the magnitudes", unset="magnitude"),
    Flag("--least M", "etas: the lowest magnitude", type=float, unset="the lowest observed"),
    Flag(
        "--rounding M",
        "etas: what magnitudes are rounded to",
        type=float,
        unset="as observed",
    ),
    Flag("--largest M", "etas: the highest magnitude possible", type=float, unset="no limit"),
    Flag("--rate TERMS", "as in \"Trend() + Seasonal('1 day', harmonics=2)\""),
    Flag("--switching TERMS", "likewise, for the switching rates"),
    COVARIATES,
    PRIOR,
    Flag("--paper-priors", "mmhp: the MMHP paper's priors", default=None),
    FIX,
    Flag("--initial LAW", "stationary, estimated, or as in 0.3,0.7", unset="stationary"),
    Repeated("--forbid FROM,TO", "a switch that cannot happen", key="forbidden"),
    Flag("--order NAME", "what increases with the state, or none", unset="rate; for cthmm, a mark"),
)
TEMPLATES = Flag("--templates DIR", "templates that override ours", type=Path)
PROGRAM = (Flag("--stan-code FILE", "sample this edited program", type=Path), TEMPLATES)
POOLING = Section(
    "pooling of groups",
    Repeated(
        "--pool HOW",
        "partial, shared or separate; NAME=HOW for one parameter; or mice, the paper's model",
        key="pooling",
    ),
    Repeated("--spread NAME=PRIOR", "as in 'rate=HalfNormal(0.5)'", key="spreads"),
    Flag("--group-covariates FILE", "one row per group, with the columns of --group"),
    Repeated(
        "--effect NAME[:COL][=PRIOR]",
        "what those covariates act on",
        unset="excitation and decay, or else rate",
        key="effects",
    ),
)
WHOLE_MODEL = (MODEL, MODEL_OPTIONS, POOLING)

# Reading files. The names are those of the readers' arguments.
FILE = Flag("FILE", "CSV, a log or other text, xlsx, Parquet, JSON or .npy; - for standard input")
TIME = Repeated("--time COL", "the times; DATE,TIME for a date in two columns")
VALUE = Flag("--value COL", "the values; empty or NA where missing")
START = Flag("--start T", "when observation began; with --windows, that table's column")
END = Flag("--end T", "when observation ended; with --windows, that table's column")
UNIT = Flag("--unit UNIT", "the unit of time for rates and periods, such as second, hour or day")
TIES = Flag("--ties", "for equal event times", choices=POLICIES, unset="spread")
RESOLUTION = Flag("--resolution TICK", "the clock's tick, for spreading ties", type=float)
GROUP = Repeated("--group COL", "split the rows into sequences by these columns")
LABELS = GROUP.but("the columns of labels in --group-covariates", unset="the first")
WHERE = Repeated("--where TEST", "keep matching rows, as in 'mag >= 5'")
EVENTS = Section(
    f"events {COLUMNS}",
    TIME,
    Repeated("--marks COL", "the marks; A,B for several"),
    *(START, END, UNIT, TIES, RESOLUTION, GROUP),
    Flag("--windows FILE", "a table of observation windows, with start and end"),
    WHERE,
    Flag("--gaps", "the time column holds the gaps between events"),
    Flag("--trains", "each line holds the times of one window, as in a file of spike trains"),
    Flag("--history", "the events before --start excite, but are not modelled"),
    Repeated("--text-marks COL", "marks that are categories, even if they look numeric"),
)
COUNTS = Section(
    "counts in bins",
    Flag("--count COL", "each row is a bin that starts at its time, and this is its count"),
    Flag("--absent", "what a bin without a row is", choices=ABSENT, unset="an error"),
    Flag("--binned", "count the events in bins, as for dates without times"),
    Flag("--bin-width T", "as in 7 or '6 hours'", unset="the times' own step", key="width"),
)
DATES = (
    Flag("--time-format FORMAT", "number, unix, excel, a unit (ms), or a pattern ('%%d/%%m/%%Y')"),
    Flag("--dayfirst", "01/02/2024 is 1 February", action="store_const", const=True),
    Flag("--monthfirst", "it is January 2", action="store_const", const=False, dest="dayfirst"),
    Flag("--timezone ZONE", "the zone of local dates, such as Europe/Berlin"),
    Flag("--year YYYY", "the year of the first date, where dates have none", type=int),
)
ENCODING = Flag("--encoding NAME", "such as cp1251 or shift_jis")
SEPARATOR = Flag("--separator CHAR", "a character, or tab, space or none")
DECIMAL = Flag("--decimal MARK", "the decimal mark: . or ,", choices=(".", ","))
FORMAT = Section(
    "for a file that leaves its reading open",
    *DATES,
    Flag("--skip-unreadable", "leave out the rows that cannot be read, and list them"),
    *(ENCODING, SEPARATOR, DECIMAL),
    Flag("--header LINE", "the line of the column names; 0 for none", type=int),
    Flag("--sheet NAME", "the sheet of a workbook"),
)

# Sampling
SEED = Flag("--seed N", type=int, unset="a new one, which is reported")
CHAINS = Flag("--chains N", type=int, unset="4")
WARMUP = Flag("--warmup N", "iterations per chain", type=int, unset="1000")
DRAWS = Flag("--draws N", "draws kept per chain", type=int, unset="1000")
ENGINE = Flag("--engine", choices=ENGINES, unset="CmdStan if installed, else embedded")
METHOD = Flag(
    "--method",
    "importance is quick for many events, and smc finds every mode",
    choices=tuple(METHODS),
)
TARGET_ACCEPT = Flag("--target-accept P", "Stan's adapt_delta", type=float, unset="0.8")
MAX_DEPTH = Flag("--max-depth N", "Stan's max_treedepth", type=int, unset="10")
SAMPLER = Section("sampler", SEED, CHAINS, WARMUP, DRAWS, ENGINE, METHOD, TARGET_ACCEPT, MAX_DEPTH)
TARGET_ENGINE = ENGINE.but("the engine to write it for", default="auto")
PARTICLES = Flag("--particles N", "for pmmh", type=int, unset="found by a pilot run")
RESAMPLING = Flag("--resampling", "of the particles", choices=SCHEMES, unset=SCHEMES[0])
BATCH = Section(
    "a fit for each group",
    Repeated("--each GROUP", "the column of the groups; A,B for several"),
    Flag("--workers N", "local processes", type=int, unset="one per processor"),
    Flag("--scheduler ADDRESS", "run on this Dask cluster instead"),
    about="--out then receives fits/, summary.csv, status.csv and analysis.toml, and the same "
    "command resumes. The status is 1 if any fit failed.",
)

# Simulating, and using a saved fit
PARAMS = (
    Repeated("--param NAME=VALUE", "one parameter: a number, or a list such as '[1, 10]'"),
    Flag("--params JSON", "all the parameters: a JSON object, or a file of one"),
)
MAX_EVENTS = Flag("--max-events N", "the most events in one simulation", type=int)
FIT = Flag("FIT", "a saved fit, or the folder that holds fit.nc", type=Path)
FIT_SEED = SEED.but(unset="the fit's own")
FIT_GROUP = GROUP.but("one group of a pooled fit", action="store", metavar="LABEL")
WINDOW = Flag("--window LABEL", "the window to go on from, where there are several")
HORIZON = Flag("--horizon T", "in the data's unit, or as in '36 hours'", required=True)
NEW_DATA = Section(
    "applying the fit to new data, with no refit",
    Flag("--events FILE", "other events; --marks and --unit are by default the fit's"),
    Repeated("--group-by COL", "split them into groups or windows, as --group does in fit"),
    COVARIATES.but("a longer table of the covariates, or a scenario"),
    Flag("--new-group NAME=VALUE", "an unseen group, and its values", action="extend", nargs="*"),
    *(flag for flag in (*EVENTS.flags, *COUNTS.flags, *FORMAT.flags) if flag is not GROUP),
)

# Results
PROB = Flag("--prob P", "of the intervals", type=float, default=0.95, unset="0.95")
OUT = Flag("--out FILE", "write the CSV there", type=Path)
FORCE = Flag("--force", "replace what an earlier run wrote to --out")
STRICT = Flag("--strict", "exit with status 3 if a diagnostic fails")
QUIET = Flag("--quiet", "show no progress")
VERSION = Flag("--version", action="store")


def results(files: str, prob: float | None = None) -> Section:
    """The flags of a command that fits a model, and writes these files to a folder."""
    out = OUT.but(f"write {files} there", metavar="DIR")
    return Section("results", PROB.but(default=prob), out, FORCE, STRICT, QUIET)


def given(args: argparse.Namespace, flags: Iterable[Flag]) -> dict[str, Any]:
    """The values of these flags by name, without those that the user left out."""
    return {each.dest: value for each in flags if (value := getattr(args, each.dest)) is not None}


def options_for(reader: Callable[..., Any], args: argparse.Namespace) -> dict[str, Any]:
    """A reader's keyword arguments, from the flags of the same names."""
    # The types are an option of the model, which not every command that reads events has.
    names = (name for name in reader.__kwdefaults__ or {} if name != "types" or name in args)
    return {name: getattr(args, name) for name in names}
