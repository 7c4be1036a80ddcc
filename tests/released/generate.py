"""Record what a release does: ``python tests/released/generate.py CHECKOUT``.

CHECKOUT is a folder with the release's source, such as ``git archive`` unpacks. The records hold
later code to the release, so they are written once, and this refuses a folder that has them.
"""

import contextlib
import json
import lzma
import shutil
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

SEEDS = range(100, 140)
SAMPLER = "--seed 1 --chains 1 --warmup 60 --draws 40 --engine embedded --quiet"
DATA = "events.csv --time time --start 0 --end 8"
CONFIGS = {
    "marked": f"mmmpp {DATA} --where animal=a --marks size --family gamma --initial estimated "
    "--prior generator=LogNormal(-1,0.5) --fix mark_shape=4,4 --prob 0.9",
    "terms": f"poisson {DATA} --group animal --rate Seasonal(4)+Covariates() "
    "--covariates doses.csv",
    "pooled": f"hawkes {DATA} --group animal --pool shared --pool rate=partial "
    "--spread rate=HalfNormal(0.3) --group-covariates animals.csv --effect rate:weight",
    "edited": f"poisson {DATA} --group animal --stan-code edited.stan",
}


def write(name, value):
    (cases.PINNED / f"{name}.json.xz").write_bytes(lzma.compress(json.dumps(value).encode()))


def write_events():
    params = {"rate": [0.7, 5], "generator": [[-0.3, 0.3], [0.6, -0.6]]}
    params |= {"size_mean": [1, 3], "size_shape": [4, 4], "side_probs": [[0.8, 0.2], [0.3, 0.7]]}
    tables = []
    for seed, label in enumerate("abcdef", start=3):
        events = mm.MMMPP(2, cases.MARKS).simulate(params, 8, seed=seed).events
        table = pd.DataFrame({"animal": label, "time": events.times, **events.mark_columns})
        table.loc[2, "size"] = np.nan
        tables.append(table.assign(side=table["side"].map({0: "left", 1: "right"})))
    pd.concat(tables).round(5).to_csv(cases.PINNED / "events.csv", index=False)


def write_programs():
    programs, rng = {}, np.random.default_rng(1)
    for name, model in cases.PROGRAMS.items():
        codes = {engine: model.stan_code(engine) for engine in ("embedded", "cmdstan")}
        data = model.stan_data(cases.events_of(name))
        program = cases.Embedded(codes["embedded"], data)
        values = program.at(rng.normal(0, 0.5, (2, program.size))).variables
        points = [{key: values[key][k, 0] for key in program.parameter_names} for k in range(2)]
        densities = {key: cases.log_densities(code, data, points) for key, code in codes.items()}
        assert np.isfinite(list(densities.values())).all(), name
        programs[name] = {"code": codes, "points": points, "log_density": densities}
    write("programs", cases.plain(programs))


def write_fits():
    code = cases.edited(mm.Poisson().stan_code("embedded"))
    for name in cases.SIX:
        options = {"stan_code": code} if name == "six_edited" else {}
        cases.six_fit(name, **options).save(cases.FITS[name])


def over_seeds(verb):
    values = np.array([verb(seed) for seed in SEEDS], dtype=float)
    return {"mean": values.mean(axis=0), "sd": values.std(axis=0, ddof=1)}


def write_verbs():
    results = {}
    for name, path in cases.FITS.items():
        fit = mm.load(path)
        results[name] = {
            "exact": {key: verb() for key, verb in cases.exact_verbs(fit).items()},
            "random": {key: over_seeds(verb) for key, verb in cases.random_verbs(fit).items()},
        }
    write("verbs", cases.plain(results))


def write_comparisons():
    results = {}
    for name in cases.COMPARISONS:
        tables = [cases.compared(name, seed) for seed in SEEDS[:5]]
        results[name] = {
            "columns": list(tables[0]),
            "description": tables[0].attrs["description"],
            "exact": tables[0][["ks_statistic", "ks_pvalue", "method"]],
            "mean": sum(table[["elpd", "se", "mcse"]] for table in tables) / len(tables),
            "sd": np.std([table["elpd"] for table in tables], axis=0, ddof=1),
        }
    write("comparisons", cases.plain(results))


def write_configs():
    from pystan_mm.cli import main

    weights = pd.DataFrame({"animal": list("abcdef"), "weight": [21, 25, 26, 22, 24, 29]})
    weights.to_csv(cases.PINNED / "animals.csv", index=False)
    pd.DataFrame(cases.DOSES).to_csv(cases.PINNED / "doses.csv", index=False)
    results = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for path in cases.PINNED.glob("*.csv"):
            shutil.copy(path, path.name)
        Path("edited.stan").write_text(cases.edited(mm.Poisson().stan_code("embedded")))
        for name, arguments in CONFIGS.items():
            assert main(["fit", *arguments.split(), *SAMPLER.split(), "--out", name]) == 0
            (cases.PINNED / name).mkdir(exist_ok=True)
            for file in ["analysis.toml"] + ["model.stan"] * (name == "edited"):
                shutil.copy(Path(name, file), cases.PINNED / name)
            fit = mm.load(Path(name, "fit.nc"))
            results[name] = {
                "files": sorted(path.name for path in Path(name).iterdir()),
                "rows": list(fit.summary().index),
                "priors": fit.provenance["priors"],
                "data": {key: fit.stan_data()[key] for key in ("N", "W", "gap")},
            }
    write("configs", results)


if __name__ == "__main__":
    checkout = Path(sys.argv[1]).resolve()
    sys.path.insert(0, str(checkout))
    import cases

    import pystan_mm as mm

    if not Path(mm.__file__).is_relative_to(checkout):
        sys.exit(f"{checkout} does not hold pystan_mm.")
    if cases.PINNED.exists():
        sys.exit(f"{cases.PINNED} exists, and a release's records are never rewritten.")
    warnings.simplefilter("ignore", mm.FitWarning)
    cases.PINNED.mkdir()
    shutil.copy(checkout / "tests/interface.txt", cases.PINNED)
    write_events()
    write_programs()
    write_fits()
    write_configs()
    write_verbs()
    write_comparisons()
