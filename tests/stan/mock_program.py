"""Stands in for a program compiled by CmdStan 2.37: it takes its arguments and writes its files.

Each draw is the starting matrix, so a test can see what went in. The datum ``fate`` makes it fail.
"""

import json
import sys
from pathlib import Path

VERSION = {"major": "2", "minor": "37", "patch": "0"}
STATISTICS = "lp__,accept_stat__,stepsize__,treedepth__,n_leapfrog__,divergent__,energy__"


def sample(arguments):
    pairs = [each.split("=", 1) for each in arguments if "=" in each]
    given = dict(pairs)
    data_file, output = (Path(value) for name, value in pairs if name == "file")
    data, start = (json.loads(Path(path).read_text()) for path in (data_file, given["init"]))
    draws, warmup = int(given["num_samples"]), int(given["num_warmup"])
    print("method = sample (Default)\n")
    if data["fate"] == 1:
        sys.exit("Rejecting initial value:\n  Log probability is log(0).\nInitialization failed.")
    print(f"Iteration: {warmup + draws} / {warmup + draws} [100%]  (Sampling)")

    metric = 0
    if "metric_file" in given:
        metric = json.loads(Path(given["metric_file"]).read_text())["inv_metric"][0][1]
    cells = {f"x.{i + 1}.{j + 1}": start["x"][i][j] for j in range(3) for i in range(2)}
    cells |= {name: given[name] for name in ("id", "seed", "max_depth")}
    cells |= {"metric": metric, "delta": given.get("delta", 0)}
    row = ",".join(f"{float(each):.{given['sig_figs']}g}" for each in cells.values())
    settings = {"num_samples": draws, "num_warmup": warmup, "max_depth": int(given["max_depth"])}
    header = {f"stan_version_{name}": value for name, value in VERSION.items()}
    header |= {"model": "model_model", "method": "sample", "algorithm": "hmc", "metric": "diag_e"}
    header |= settings
    lines = [
        *(f"# {name} = {value}" for name, value in header.items()),
        ",".join([STATISTICS, *cells]),
        "# Adaptation terminated",
        "# Step size = 1",
        "# Diagonal elements of inverse mass matrix:",
        "# 1, 1, 1, 1, 1, 1",
        *(f"{-draw},0.9,1,1,1,0,5,{row}" for draw in range(draws - (data["fate"] == 2))),
        "# ",
        "#  Elapsed Time: 0 seconds (Warm-up)",
        "#                0 seconds (Sampling)",
        "#                0 seconds (Total)",
        "# ",
    ]
    output.write_text("\n".join(lines) + "\n")
    config = {f"stan_{name}_version": value for name, value in VERSION.items()}
    method = {"value": "sample", "sample": settings | {"algorithm": {"value": "hmc"}}}
    config |= {"model_name": "model_model", "method": method}
    output.with_name(f"{output.stem}_config.json").write_text(json.dumps(config))


if __name__ == "__main__":
    if sys.argv[1] == "info":
        print(*(f"stan_version_{name} = {value}" for name, value in VERSION.items()), sep="\n")
    else:
        sample(sys.argv[1:])
