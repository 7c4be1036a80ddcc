"""Run the benchmarks and print a Markdown table: ``python -m benchmarks [NAME ...]``."""

import importlib
import sys
import warnings

import pystan_mm as mm

SPEED = (
    *(
        "gradients",
        "release",
        "fitting",
        "bounded",
        "scaling",
        "excitation",
        "networks",
        "seen",
        "peers",
    ),
    *("startup", "reading", "batches", "thinning"),
)

if __name__ == "__main__":
    warnings.simplefilter("ignore", mm.FitWarning)
    print("| measure | target | result |\n| --- | --- | --- |")
    for name in sys.argv[1:] or SPEED:
        for row in importlib.import_module(f"benchmarks.{name}").measure():
            print("| " + " | ".join(row) + " |", flush=True)
