"""A pooled posterior as labelled rows and as xarray datasets."""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np

from pystan_mm.core.arrays import Floats
from pystan_mm.events.pooled_program import PooledProgram, Posterior, is_population, stem_of
from pystan_mm.inference.draws import labelled_entries
from pystan_mm.inference.run import Record
from pystan_mm.results.datasets import datasets, dimensions


def label_texts(labels: Sequence[Hashable]) -> list[str]:
    """The groups' labels as text, with quotes only where two would otherwise read the same."""
    texts = [str(label) for label in labels]
    return texts if len(set(texts)) == len(texts) else [repr(label) for label in labels]


def effect_terms(program: PooledProgram, name: str) -> list[str]:
    """The covariates of a name such as "decay_effect"; none for any other name."""
    return [each.effect.term for each in program.effects_named(name)]


def labelled_rows(
    posterior: Posterior, program: PooledProgram
) -> Iterator[tuple[str, str, Floats]]:
    """The parameter, label and (chains, draws) values of each row, such as ``rate[ann, 0]``."""
    groups = label_texts(program.groups.labels)
    for name, values in posterior.draws.items():
        stem = stem_of(name, posterior.draws)
        texts = groups if name in posterior.grouped else effect_terms(program, name)
        by_text = np.moveaxis(values if texts else values[:, :, None], (0, 1), (-2, -1))
        for text, own in zip(texts or [""], by_text, strict=True):
            for label, index in labelled_entries(stem, own.shape[:-2]):
                yield (
                    name,
                    f"{name}[{f'{text}, ' * bool(texts)}{label[len(stem) + 1 :]}",
                    own[index],
                )


def pooled_datasets(program: PooledProgram, record: Record) -> Any:
    """The groups that ArviZ knows, with the dimension ``group``."""
    import xarray

    structure, labels, terms = program.whole.structure, program.groups.labels, {}
    own = dimensions(structure) | {"switching_ratio": ("state",)}
    dims = {name: ("group", *own[name]) for name in record.provenance["grouped"]}
    for name in record.posterior:
        if is_population(name, record.posterior):
            dims[name] = own[stem := stem_of(name, record.posterior)]
            if found := effect_terms(program, name):
                terms[f"{stem}_covariate"] = found
                dims[name] = (f"{stem}_covariate", *dims[name])
    numbered = all(type(label) is int for label in labels)
    groups = datasets(structure, record, own | dims)
    coordinate = list(labels) if numbered else label_texts(labels)
    if "group" in groups["posterior"].dims:
        groups["posterior"] = groups["posterior"].assign_coords(group=coordinate, **terms)
    if table := program.covariates:
        groups["constant_data"] = xarray.Dataset(
            {"covariates": (("group", "covariate"), np.column_stack(list(table.values())))},
            {"group": coordinate, "covariate": list(table)},
        )
    return groups
