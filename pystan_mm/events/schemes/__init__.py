"""The numerical schemes by which a Stan program computes the likelihood.

Every scheme gives the matrix of a silence, P(no event, state j at its end | state i at its start).
That solves dF/dt = F (Q(t) - diag(intensity(t))), and the schemes differ in what they can assume:

    one state                     the integral of the intensity, by formula or by quadrature
    constant rates                a matrix exponential: a formula, interpolated, or gap by gap
    two states, all events alike  the same in the eigenbasis, where a step is a few operations
    decaying excitation           substeps, each by its mean drift or by a splitting
    rates that vary in time       Magnus steps, which also serve any other kernel or exciting states
    counts in bins                a matrix for the count in place of the silence; see bins.py

The variational bound and the stepwise kernel have one each. ``scheme_of`` chooses, once. A scheme
supplies its template and Stan functions, its grid, its error control and its memory estimate.
"""

from pystan_mm.events.description.structure import Structure
from pystan_mm.events.schemes.bins import scheme_for_counts
from pystan_mm.events.schemes.constant import ConstantRates, Eigenbasis, OneState
from pystan_mm.events.schemes.excited import Bound, MeanDrift, Splitting, StepwiseKernel
from pystan_mm.events.schemes.scheme import Scheme
from pystan_mm.events.schemes.varying import Magnus, Quadrature


def scheme_of(structure: Structure) -> Scheme:
    if structure.binned:
        return scheme_for_counts(structure)
    if structure.states == 1:
        return Quadrature(structure) if structure.varies else OneState(structure)
    types = structure.types
    one_decay = structure.is_exponential and not (types and types.decay_dims)
    if structure.varies or structure.has_other_exciting or (structure.excites and not one_decay):
        return Magnus(structure)
    # Vector operations beat a matrix exponential for each of many subjects, or of many visits.
    if structure.visits and structure.states > 2 and (structure.pooling or structure.one_way):
        return Magnus(structure)
    if structure.bound or structure.stepwise:
        return Bound(structure) if structure.bound else StepwiseKernel(structure)
    if structure.excites:
        return (Splitting if structure.states > 2 or structure.splits else MeanDrift)(structure)
    alike = not (structure.marks or types or structure.pooling or structure.one_way)
    return Eigenbasis(structure) if alike and structure.states == 2 else ConstantRates(structure)
