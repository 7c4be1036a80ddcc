"""The simulation study of the MMHP paper (Wu, Ward, Curley and Zheng, section 4.1), redone.

    python examples/paper_simulation.py RESULTS [--figures docs/images]

Each finished data set is a file in the folder RESULTS, so a run that is stopped goes on from there.
The tables and figures are made from whatever that folder holds. Empty it if you change a setting.
"""

import argparse
import json
import time
import warnings
from functools import cache
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import pystan_mm as mm
from pystan_mm.events.numerics.paths import integrated_absolute_error

TRUTH = {
    "rate": [0.5, 1.5],
    "generator": [[-0.2, 0.2], [0.4, -0.4]],
    "excitation": 0.5,
    "decay": 0.75,
}
TRUE_VALUES = {
    "rate[0]": 0.5,
    "rate[1]": 1.5,
    "excitation[0]": 0.5,
    "decay[0]": 0.75,
    "generator[0, 1]": 0.2,
    "generator[1, 0]": 0.4,
}
PRIORS = mm.priors.paper()
MODELS = {
    "MMHP": mm.MMHP(priors=PRIORS),
    "bound": mm.MMHP(likelihood="variational", priors=PRIORS),
    "MMPP": mm.MMPP(priors={name: PRIORS[name] for name in ("rate", "generator", "initial")}),
    "MMHPSD": mm.MMHP(kernel="stepwise", priors=PRIORS),
    "true values": mm.MMHP(fixed=TRUTH, initial="estimated"),
}
LIKELIHOODS = ("MMHP", "bound")
PATH_SIZES, BIAS_SIZES = (50, 100, 200, 500), (500, 2000, 8000)
PAPER_SAMPLER = {"chains": 4, "warmup": 500, "draws": 500}
SHORT_SAMPLER = {"chains": 1, "warmup": 150, "draws": 150}
QUIET = {"engine": "embedded", "progress": False}
VOTES = 9
# Decoding with the true values is only a yardstick, so it gets fewer data sets.
YARDSTICK_SETS = 15


def coverage(number):
    """Do the 95% SPIn intervals from 50 events hold the true values?"""
    events = mm.MMHP().simulate(TRUTH, n_events=50, seed=1000 + number).events
    for model in LIKELIHOODS:
        table = MODELS[model].fit(events, seed=number, **PAPER_SAMPLER, **QUIET).summary()
        for name, truth in TRUE_VALUES.items():
            row = table.loc[name]
            covered = bool(row["spin_lower"] <= truth <= row["spin_upper"])
            found = {"covered": covered, "mean": row["mean"], "r_hat": row["r_hat"]}
            yield {"model": model, "name": name, **found}


@cache
def fixed_path():
    """The one hidden path, and the times by which it has given each number of events on average."""
    # The first seed whose path is typical: in state 1 for 25-45% of the time up to each of them.
    path = mm.MMHP().simulate(TRUTH, end=600, seed=2).path
    runs = [mm.MMHP().simulate(TRUTH, path=path, seed=seed).events.times for seed in range(100)]
    pooled = np.sort(np.concatenate(runs))
    return path, {size: float(pooled[len(runs) * size]) for size in PATH_SIZES}


def edges_and_states(path):
    return np.append(path["start"], path["end"].iloc[-1]), path["state"].to_numpy()


def paths(number):
    """How far is each model's voted path from the true one?"""
    truth, ends = fixed_path()
    times = mm.MMHP().simulate(TRUTH, path=truth, seed=2000 + number).events.times
    for size, end in ends.items():
        events = mm.Events(times[times < end], 0, end)
        for name, model in MODELS.items():
            if name == "true values" and number >= YARDSTICK_SETS:
                continue
            fit = model.fit(events, seed=number, **SHORT_SAMPLER, **QUIET)
            edges, states = edges_and_states(fit.path(paths=VOTES))
            error = integrated_absolute_error(edges, states, *edges_and_states(truth))
            found = {"error": error, "edges": edges.tolist(), "states": states.tolist()}
            yield {"model": name, "size": size, **found}


def bias(number):
    """Where do the maxima of the likelihood and of the bound go as events grow?"""
    times = mm.MMHP().simulate(TRUTH, n_events=max(BIAS_SIZES), seed=3000 + number).events.times
    for size in BIAS_SIZES:
        events = mm.Events(times[:size], start=0)
        for name, model in zip(LIKELIHOODS, (mm.MMHP(), mm.MMHP(2, "variational")), strict=True):
            best = model.mle(events).params
            values = [*best["rate"], *best["excitation"], *best["decay"]]
            values += list(-np.diagonal(best["generator"]))
            row = dict(zip(TRUE_VALUES, map(float, values), strict=True))
            row["log_likelihood"] = model.log_likelihood(events, TRUTH) / size
            yield {"model": name, "size": size, **row}


def run(stage, count, folder):
    for number in range(count):
        target = folder / f"{stage.__name__}_{number:03}.json"
        if not target.exists():
            began = time.process_time()
            with warnings.catch_warnings():
                # Short chains and few events draw warnings by design. The tables count the harm.
                warnings.simplefilter("ignore", mm.FitWarning)
                rows = list(stage(number))
            partial = target.with_suffix(".part")
            partial.write_text(json.dumps({"seconds": time.process_time() - began, "rows": rows}))
            partial.replace(target)


def results(stage, folder):
    saved = [json.loads(path.read_text()) for path in sorted(folder.glob(f"{stage}_*.json"))]
    minutes = sum(each["seconds"] for each in saved) / 60
    print(f"\n{stage}: {len(saved)} data sets, {minutes:.1f} core-minutes")
    return pd.DataFrame([row | {"set": k} for k, each in enumerate(saved) for row in each["rows"]])


def show(title, table):
    print(f"\n{title}\n{table.to_string(float_format='{:.3g}'.format)}")


def report_coverage(table, figures):
    groups = table.groupby(["model", "name"], sort=False)
    show("Share covered, and average posterior mean", groups[["covered", "mean"]].mean())
    worst = table.groupby(["model", "set"])["r_hat"].max()
    show("Fits with an R-hat above 1.1", (worst > 1.1).groupby("model").sum())


def report_paths(table, figures):
    truth, ends = fixed_path()
    table["share"] = table["error"] / table["size"].map(ends)
    table["switches"] = table["states"].map(len) - 1
    table["mostly active"] = [
        np.diff(row.edges) @ row.states > 2 / 3 * row.edges[-1] for row in table.itertuples()
    ]
    groups = table.groupby(["model", "size"], sort=False)
    for column, how in (
        ("error", "mean"),
        ("error", "sem"),
        ("error", "median"),
        ("share", "mean"),
        ("mostly active", "sum"),
        ("switches", "median"),
    ):
        show(f"{column}, {how}", groups[column].agg(how).unstack())
    errors = table.pivot(index=["size", "set"], columns="model", values="error")
    excess = errors.sub(errors["MMHP"], axis=0).groupby("size")
    show("Error less the MMHP's, on the same events", excess.agg(["mean", "sem"]).T)
    active = truth[truth["state"] == 1]
    facts = {
        "end": ends,
        "switches": {size: (truth["start"] < end).sum() - 1 for size, end in ends.items()},
        "active": {
            size: (active["end"].clip(upper=end) - active["start"].clip(upper=end)).sum()
            for size, end in ends.items()
        },
    }
    show("The true path", pd.DataFrame(facts).T)
    if figures:
        plot_paths(table, figures / "paper_paths.png")


def plot_paths(table, target):
    truth, ends = fixed_path()
    layout = [[name, "errors"] for name in MODELS]
    figure, axes = plt.subplot_mosaic(layout, figsize=(9, 5), layout="constrained")
    grid = np.linspace(0, ends[PATH_SIZES[0]], 500, endpoint=False)
    for position, name in enumerate(MODELS):
        ax, rows, color = axes[name], table[table["model"] == name], f"C{position}"
        edges, states = edges_and_states(truth)
        ax.stairs(states, edges, fill=True, color="0.85")
        for size, line in ((PATH_SIZES[0], ":"), (PATH_SIZES[-1], "-")):
            votes = [
                np.array(row.states)[np.searchsorted(row.edges, grid, side="right") - 1]
                for row in rows[rows["size"] == size].itertuples()
            ]
            ax.plot(grid, np.mean(votes, axis=0), line, color=color)
        ax.set(xlim=(0, grid[-1]), ylim=(-0.05, 1.05), yticks=[0, 1], ylabel=name)
        ax.tick_params(labelbottom=position == len(MODELS) - 1)
        axes["errors"].boxplot(
            [rows["share"][rows["size"] == size] for size in PATH_SIZES],
            positions=np.arange(len(PATH_SIZES)) + 0.16 * (position - 2),
            widths=0.12,
            patch_artist=True,
            boxprops={"facecolor": color},
            medianprops={"color": "black"},
            flierprops={"markersize": 2},
        )
    ax.set_xlabel("Time (grey: truly in state 1)")
    axes["MMHP"].set_title("Mean voted state, from 50 (dotted) and 500 events", fontsize=10)
    axes["errors"].set_title("Share of the time in the wrong state", fontsize=10)
    axes["errors"].set_xticks(range(len(PATH_SIZES)), PATH_SIZES)
    axes["errors"].set(xlabel="Events, on average", ylim=(0, None))
    figure.savefig(target, dpi=90)


def report_bias(table, figures):
    groups = table.drop(columns="set").groupby(["model", "size"])
    show("Median maximum, and log-likelihood an event at the true values", groups.median())
    if not figures:
        return
    figure, axes = plt.subplots(2, 3, figsize=(9, 4.6), sharex=True, layout="constrained")
    for ax, (name, truth) in zip(axes.flat, TRUE_VALUES.items(), strict=True):
        ax.axhline(truth, color="black", linestyle="--", linewidth=1, label="truth")
        for model in LIKELIHOODS:
            low, middle, high = (groups[name].quantile(q)[model] for q in (0.25, 0.5, 0.75))
            ax.plot(middle, "o-", label=model)
            ax.fill_between(middle.index, low, high, alpha=0.25)
        ax.set(title=name, xscale="log", ylim=(0, None))
        ax.set_xticks(BIAS_SIZES, BIAS_SIZES)
        ax.minorticks_off()
    axes[0, 0].legend()
    figure.supxlabel("Events (median and quartiles of the maxima)", fontsize=10)
    figure.savefig(figures / "paper_bias.png", dpi=90)


STAGES = {coverage: (100, report_coverage), paths: (100, report_paths), bias: (10, report_bias)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("results", type=Path, help="the folder that keeps finished data sets")
    parser.add_argument("--figures", type=Path, help="a folder for the figures")
    for stage, (count, _) in STAGES.items():
        parser.add_argument(
            f"--{stage.__name__}", type=int, default=count, metavar="N", help=f"data sets ({count})"
        )
    args = parser.parse_args()
    for folder in filter(None, (args.results, args.figures)):
        folder.mkdir(parents=True, exist_ok=True)
    for stage, (_, report) in STAGES.items():
        run(stage, getattr(args, stage.__name__), args.results)
        if len(table := results(stage.__name__, args.results)):
            report(table, args.figures)
