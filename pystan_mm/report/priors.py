"""The report's table of priors: the entries, their prior as it was resolved, and its source."""

import numpy as np

from pystan_mm.core.parameters import Parameter
from pystan_mm.events.fit import Fit
from pystan_mm.events.likelihood.defaults import QUIET_RATE_PRIOR
from pystan_mm.events.text import scale_name

Row = tuple[str, str, str]


def prior_rows(fit: Fit) -> list[Row]:
    structure, facts, rows = fit._likelihood.structure, fit.provenance, []
    if facts.get("edited"):
        return [("all", "As in the Stan program below", "which was edited")]
    priors = facts["priors"]
    if "grouped" in facts and not structure.pooling:
        return [(name, texts[0], "in the pooled fit") for name, texts in priors.items()]
    for name, parameter in structure.parameters.items():
        predictor = parameter.predictor
        if (shown := name + "_median" * predictor.has_median) in priors:
            texts = priors[shown][: len(parameter.free_priors)]
            if name == "rate" and "switching_ratio" in priors:
                texts[0] = QUIET_RATE_PRIOR
            mode = f", {predictor.pooling}" * bool(structure.pooling and not predictor.has_median)
            rows += [(*row[:2], row[2] + mode) for row in _rows(shown, parameter, texts)]
        if predictor.spread and structure.pooling:
            given = name in structure.pooling.spreads
            rows.append((f"{name}_spread", priors[f"{name}_spread"][0], _source(given, parameter)))
    for effect in structure.effects:
        label, given = f"{effect.parameter.name}[{effect.covariate}]", any(effect.parameter.priors)
        rows.append((label, priors[label][0], _source(given, structure.candidates[effect.target])))
    return rows


def _source(given: bool, parameter: Parameter) -> str:
    return f"{'given' if given else 'default'}, on the {scale_name(parameter)} scale"


def _rows(name: str, parameter: Parameter, texts: list[str]) -> list[Row]:
    each = [
        (text, ("given" if given else "default") + ", ordered" * parameter.ordered)
        for text, given in zip(texts, parameter.free_priors, strict=True)
    ]
    is_whole = parameter.free.all() or "exciting_type" in parameter.dims
    if len(set(each)) == 1 and is_whole:
        return [(name, *each[0])]
    indices = np.argwhere(parameter.entries)[parameter.free].tolist()
    return [(f"{name}{index}", *row) for index, row in zip(indices, each, strict=True)]
