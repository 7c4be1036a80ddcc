"""The report's table of priors: the entries, their prior as it was resolved, and its source."""

import numpy as np

from pystan_mm.core.parameters import Parameter
from pystan_mm.events.description.pooling import LINKS
from pystan_mm.events.fit import Fit
from pystan_mm.events.pooled_fit import PooledFit
from pystan_mm.events.pooled_program import QUIET_RATE_PRIOR

Row = tuple[str, str, str]


def prior_rows(fit: Fit | PooledFit) -> list[Row]:
    if isinstance(fit, PooledFit):
        return _pooled_rows(fit)
    if fit.provenance.get("edited"):
        return [("all", "As in the Stan program below", "which was edited")]
    parameters, priors = fit._likelihood.structure.parameters, fit.provenance["priors"]
    return [row for name in priors for row in _rows(name, parameters[name], priors[name])]


def _pooled_rows(fit: PooledFit) -> list[Row]:
    rows, scheme, priors = [], fit._program.scheme, fit.provenance["priors"]
    for name, parameter in scheme.parameters.items():
        mode = scheme.mode(name)
        if scheme.has_median(name):
            rows += _rows(f"{name}_median", parameter, priors[f"{name}_median"])
        if mode == "partial":
            source = "given" if name in scheme.spreads else "default"
            scale = (
                f"{source}, on the {LINKS[parameter.support].replace('identity', 'plain')} scale"
            )
            rows.append((f"{name}_spread", priors[f"{name}_spread"][0], scale))
        elif mode != "fixed" and not scheme.has_median(name):
            texts = priors[name][: len(parameter.free_priors)]
            if scheme.mice and name == "rate":
                texts[0] = QUIET_RATE_PRIOR
            rows += [(*row[:2], f"{row[2]}, {mode}") for row in _rows(name, parameter, texts)]
    for effect in scheme.effects:
        label = f"{effect.name}[{effect.term}]"
        link = LINKS[scheme.parameters[effect.moved].support].replace("identity", "plain")
        source = f"{'given' if effect.prior else 'default'}, on the {link} scale"
        rows.append((label, priors[label][0], source))
    return rows


def _rows(name: str, parameter: Parameter, texts: list[str]) -> list[Row]:
    each = [
        (text, ("given" if given else "default") + ", ordered" * parameter.ordered)
        for text, given in zip(texts, parameter.free_priors, strict=True)
    ]
    if len(set(each)) == 1 and parameter.free.all():
        return [(name, *each[0])]
    indices = np.argwhere(parameter.entries)[parameter.free].tolist()
    return [(f"{name}{index}", *row) for index, row in zip(indices, each, strict=True)]
