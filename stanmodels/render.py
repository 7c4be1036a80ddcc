"""Write the default programs into this folder, in the form for compiled Stan."""

from pathlib import Path

import pystan_mm as mm

DEFAULTS = {
    "poisson": mm.Poisson(),
    "hawkes": mm.Hawkes(),
    "mmpp": mm.MMPP(),
    "mmpp_many_states": mm.MMPP(3),
    "mmmpp": mm.MMMPP(),
    "mmmpp_many_states": mm.MMMPP(3),
    "mmhp": mm.MMHP(),
    "mmhp_many_states": mm.MMHP(3),
    "mmhp_stepwise": mm.MMHP(kernel="stepwise"),
    "mmhp_variational": mm.MMHP(likelihood="variational"),
    "etas": mm.ETAS(),
    "poisson_seasonal": mm.Poisson(rate=mm.terms.Trend() + mm.terms.Seasonal(24)),
    "poisson_cox": mm.Poisson(rate=mm.terms.OrnsteinUhlenbeck()),
    "mmpp_seasonal": mm.MMPP(rate=mm.terms.Seasonal(24)),
    "hmm": mm.hmm.Grid(2, 2),
    "pomp_local_level": mm.pomp.Gaussian(),
    "pomp_traffic": mm.pomp.NegativeBinomial() + mm.pomp.Seasonal(24, 4) + mm.pomp.Seasonal(168, 2),
    "pomp_cox": mm.pomp.Cox(mm.pomp.OrnsteinUhlenbeck(), step=1),
}

if __name__ == "__main__":
    for name, model in DEFAULTS.items():
        Path(__file__).with_name(f"{name}.stan").write_text(model.stan_code("cmdstan"))
