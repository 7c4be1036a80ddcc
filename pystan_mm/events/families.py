"""The named models. Each is one choice of structure; ``Model`` holds what they do."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pystan_mm.core.errors import InputError, described
from pystan_mm.core.marks import Family, GutenbergRichter, Normal
from pystan_mm.core.options import one_of, whole_number
from pystan_mm.events.description.marks import as_marks, as_productivity, named_by
from pystan_mm.events.description.quantities import quantities
from pystan_mm.events.description.structure import Structure
from pystan_mm.events.description.terms import applied_terms
from pystan_mm.events.description.types import as_types
from pystan_mm.events.model import Model
from pystan_mm.events.program.limits import MAX_STATES
from pystan_mm.kernels import Kernel, PowerLaw
from pystan_mm.kernels.exponentials import EXPONENTIAL
from pystan_mm.terms import SinceLast, Term

Named = Mapping[str, Any] | None
Marks = Family | Sequence[Family] | Mapping[str, Family]
Switches = Sequence[tuple[int, int]]
References = Mapping[str, float] | None
Pairs = Sequence[tuple[Any, Any]]
Exciting = str | Sequence[int] | None
KERNELS = ("exponential", "stepwise")
_NORMAL = Normal()


class MMPP(Model):
    """A Markov-modulated Poisson process: each hidden state has its own event ``rate``.

    Parameters
    ----------
    states : int
        The number of hidden states, from 2 to 10.
    types : str, optional
        The mark that holds each event's type. ``rate`` then has the shape (states, types), and the
        states are ordered by its total. Types times states may be at most 40.
    labels : list, optional
        All the types, in sorted order; by default those that the events have.
    rate, switching : terms, optional
        From ``pystan_mm.terms``. They make the event rates, or the switching rates, vary in time.
    priors : dict, optional
        Priors from ``pystan_mm.priors`` by parameter name: "rate", "generator" (its switching
        rates) and "initial". The defaults scale with the data.
    fixed : dict, optional
        Values to hold, by parameter name. None leaves an entry free: ``{"rate": [0, None]}``.
    initial : {"stationary", "estimated"} or probabilities, optional
        The law of the state at each window's start. By default it is stationary, unless "initial"
        has a prior or is fixed.
    forbidden : list of (from_state, to_state)
        Switches that cannot happen.
    order : str or None
        The parameter that increases with the state, which tells the states apart. Where some of
        its entries are fixed, the free ones are ordered among themselves.

    Examples
    --------
    >>> print(MMPP(fixed={"rate": [0, None]}))
    MMPP with 2 states
      ordered by  rate
      initial     the stationary law
      rate        [0] = 0; [1] ~ LogNormal(log(mean event rate), 2)
      generator   ~ LogNormal(log(0.1 * mean event rate), 2)
    """

    def __init__(
        self,
        states: int = 2,
        *,
        types: str | None = None,
        labels: Sequence[Any] | None = None,
        rate: Term | None = None,
        switching: Term | None = None,
        priors: Named = None,
        fixed: Named = None,
        initial: str | ArrayLike | None = None,
        forbidden: Switches = (),
        order: str | None = "rate",
    ) -> None:
        chain = _chain(states, priors, fixed, initial, forbidden, order)
        typed = _typed(types, labels)
        self._define(*_built(**chain, **typed, rate=rate, switching=switching))


class MMMPP(Model):
    """A Markov-modulated marked Poisson process: each state also has its own law of marks.

    Parameters
    ----------
    states : int
    marks : family, or a list or dict of them
        From ``pystan_mm.marks``. A list has a family for each of the events' marks, in order; a
        dict picks marks by name, and names their parameters after them.
    types, labels, rate, switching, priors, fixed, initial, forbidden, order
        As for ``MMPP``. A mark's parameter can order the states: ``order="mark_loc"``.
    death : number or str, optional
        As for ``CTHMM``.

    Examples
    --------
    >>> import pystan_mm as mm
    >>> marks = {"size": mm.marks.Gamma(), "side": mm.marks.Categorical()}
    >>> model = MMMPP(3, marks, order="size_mean")
    """

    def __init__(
        self,
        states: int = 2,
        marks: Marks = _NORMAL,
        *,
        types: str | None = None,
        labels: Sequence[Any] | None = None,
        rate: Term | None = None,
        switching: Term | None = None,
        priors: Named = None,
        fixed: Named = None,
        initial: str | ArrayLike | None = None,
        forbidden: Switches = (),
        order: str | None = "rate",
        death: float | str | None = None,
    ) -> None:
        chain = _mortal(_chain(states, priors, fixed, initial, forbidden, order), death)
        as_marks(marks)
        typed = _typed(types, labels)
        self._define(*_built(**chain, **typed, rate=rate, switching=switching, marks=marks))


class CTHMM(Model):
    """A hidden Markov chain in continuous time, whose marks are seen at visits.

    The times of the visits say nothing of the state, so there is no ``rate``. Each window of
    ``Events`` is one subject's visits, and the mark of the first counts too.

    Parameters
    ----------
    states : int
        The number of living states, from 2 to 10.
    marks : family, or a list or dict of them
        As for ``MMMPP``. A state that is recorded itself is a ``Categorical`` mark. Fixing its
        probabilities at the identity matrix says that it is never misclassified.
    death : number or str, optional
        An event whose first mark has this value is the exact time of death, which ends its window.
        Each state then has a ``death_rate``, and ``initial`` is estimated unless it is given.
    order : str or None
        As for ``MMPP``. By default it is the first parameter of a mark that can order the states,
        unless ``forbidden``, ``fixed`` or a given ``initial`` tells them apart.
    switching, priors, fixed, initial, forbidden
        As for ``MMPP``.

    Examples
    --------
    >>> from pystan_mm.marks import Categorical
    >>> stages = Categorical(["well", "ill"])
    >>> CTHMM(2, stages, death="dead", fixed={"mark_probs": [[1, 0], [0, 1]]}).states
    2
    """

    def __init__(
        self,
        states: int = 2,
        marks: Marks = _NORMAL,
        *,
        death: float | str | None = None,
        switching: Term | None = None,
        priors: Named = None,
        fixed: Named = None,
        initial: Any = None,
        forbidden: Switches = (),
        order: str | None = "auto",
    ) -> None:
        chain = _mortal(_chain(states, priors, fixed, initial, forbidden, None), death)
        as_marks(marks)
        given: dict[str, Any] = chain | {"rate": None, "switching": switching, "marks": marks}
        structure, arguments = _built(visits=True, **given)
        if isinstance(order, str) and order == "auto":
            known = [each for each in structure.parameters.values() if not each.free.all()]
            names = (name for mark in structure.marks for name in mark.parameter_names)
            able = [name for name in names if structure.can_order(structure.parameters[name])]
            is_named = forbidden or any(not each.is_constant for each in known)
            order = able[0] if able and not is_named else None
        self._define(replace(structure, order=order), arguments | {"order": order})


class MMHP(Model):
    """A Markov-modulated Hawkes process: state 0 is Poisson, and the others self-excite.

    In state k > 0, every earlier event adds ``excitation[k - 1] * exp(-decay[k - 1] * its age)``
    to the baseline ``rate[k]``, whichever state that event fell in.

    Parameters
    ----------
    states : int
    likelihood : {"exact", "variational"}
        "variational" is the Jensen bound of the MMHP paper. It is biased, and is here to
        reproduce work that used it.
    kernel : {"exponential", "stepwise"}, or one of ``pystan_mm.kernels``
        How the excitation fades. "stepwise" holds it constant between events, after the MMHPSD of
        Wang, Bebbington and Harte (2012). With s the time of the latest event strictly before t,
        the intensity at t in state k > 0 is::

            rate[k] + excitation[k - 1] * sum(exp(-decay[k - 1] * (s - u)) for events u <= s)

        So the latest event counts in full until the next one, however long that takes, and
        state 0 stays Poisson. Events still multiply without end where ``branching_ratio`` is
        above 1, but it is no longer the mean number that each sets off. The likelihood is exact.
    productivity : dict, optional
        The marks that scale each event's excitation, each with its reference value. With
        ``{"magnitude": 5}`` the kernel is multiplied by
        ``exp(magnitude_productivity * (magnitude - 5))``. Such a mark adds a density to the
        likelihood only if it is in ``marks`` too.
    exciting : "all" or list of states, optional
        The states that self-excite, each with its own kernel parameters; by default all but 0.
    marks : family, or a list or dict of them, optional
        As for ``MMMPP``.
    types, labels : optional
        As for ``MMPP``. ``excitation`` and ``branching_ratio`` then have the shape (exciting
        states, excited type, exciting type), and results add the latter's ``spectral_radius``.
    decays : {"shared", "type", "pair"}
        Whether the kernel's own parameters are the same for all the types, differ by the excited
        type, or differ by pair.
    unlinked : list of (exciting, excited)
        The pairs of types, by label, in which the first does not excite the second.
    rate, switching, priors, fixed, initial, forbidden, order
        As for ``MMPP``, with the further names "decay" and either "excitation" or
        "branching_ratio", which is excitation / decay. With another kernel or with productivity,
        the further names are "excitation" and theirs, and the branching ratio is derived.
    """

    def __init__(
        self,
        states: int = 2,
        likelihood: str = "exact",
        *,
        kernel: str | Kernel = "exponential",
        productivity: References = None,
        exciting: Exciting = None,
        marks: Marks | None = None,
        types: str | None = None,
        labels: Sequence[Any] | None = None,
        decays: str = "shared",
        unlinked: Pairs = (),
        rate: Term | None = None,
        switching: Term | None = None,
        priors: Named = None,
        fixed: Named = None,
        initial: str | ArrayLike | None = None,
        forbidden: Switches = (),
        order: str | None = "rate",
    ) -> None:
        chain = _chain(states, priors, fixed, initial, forbidden, order)
        chain["likelihood"] = one_of(likelihood, "likelihood", ("exact", "variational"))
        chain["kernel"] = _kernel(kernel, KERNELS)
        chain |= {"productivity": productivity, "exciting": _exciting(exciting, chain["states"])}
        typed = _typed(types, labels, decays, unlinked)
        self._define(*_built(True, **chain, **typed, rate=rate, switching=switching, marks=marks))


class Poisson(Model):
    """Independent events at one ``rate``, which terms make nonhomogeneous, or a Cox process.

    Its arguments are as for ``MMMPP``.
    """

    def __init__(
        self,
        *,
        marks: Marks | None = None,
        types: str | None = None,
        labels: Sequence[Any] | None = None,
        rate: Term | None = None,
        priors: Named = None,
        fixed: Named = None,
    ) -> None:
        typed = _typed(types, labels)
        self._define(*_built(**_named(priors, fixed), **typed, rate=rate, marks=marks))


class Hawkes(Model):
    """A self-exciting process: each event adds ``excitation * exp(-decay * its age)`` to ``rate``.

    The arguments are as for ``MMHP``, without the stepwise kernel. Terms act on the baseline.
    """

    def __init__(
        self,
        *,
        kernel: str | Kernel = "exponential",
        productivity: References = None,
        marks: Marks | None = None,
        types: str | None = None,
        labels: Sequence[Any] | None = None,
        decays: str = "shared",
        unlinked: Pairs = (),
        rate: Term | None = None,
        priors: Named = None,
        fixed: Named = None,
    ) -> None:
        given: dict[str, Any] = _named(priors, fixed) | {"productivity": productivity}
        if isinstance(kernel := _kernel(kernel, KERNELS[:1]), Kernel):
            given["kernel"] = kernel
        typed = _typed(types, labels, decays, unlinked)
        self._define(*_built(True, **given, **typed, rate=rate, marks=marks))


class ETAS(Model):
    """The epidemic-type aftershock sequence model of earthquakes, with or without hidden states.

    Its kernel is ``kernels.PowerLaw``, its productivity is by magnitude, and the magnitudes follow
    ``marks.GutenbergRichter``. An earthquake of magnitude m adds to the background ``rate``::

        K * exp(alpha * (m - reference)) / (its age + c) ** p

    Results show K, c, p, alpha and b beside the names that ``priors``, ``fixed`` and ``params``
    take: c is ``offset``, p is ``exponent``, alpha is ``magnitude_productivity``, b is
    ``magnitude_b``, and K is ``excitation * offset ** exponent``. The log-likelihood includes the
    magnitudes' density.

    Parameters
    ----------
    reference : float
        The magnitude to which K and ``excitation`` refer.
    mark : str
        The name of the events' magnitudes.
    states : int
        With more than 1, each hidden state has its own rate, kernel, productivity and b.
    least, rounding, largest : float, optional
        As for ``marks.GutenbergRichter``. Without events, ``least`` is by default ``reference``.
    exciting : "all" or list of states
        The states in which earthquakes have aftershocks.
    rate, switching, priors, fixed, initial, forbidden, order
        As for ``MMPP``. States may differ less in their rates than in their aftershocks, and where
        all of them excite, any parameter can order them: ``order="magnitude_productivity"``.

    Examples
    --------
    >>> params = {"rate": 0.1, "excitation": 3, "offset": 0.02, "exponent": 1.2}
    >>> params |= {"magnitude_productivity": 1.3, "magnitude_b": 1}
    >>> events = ETAS(5.0, rounding=0.1).simulate(params, n_events=100, seed=1).events
    >>> float(events.marks.min())
    5.0
    """

    def __init__(
        self,
        reference: float = 5.0,
        mark: str = "magnitude",
        states: int = 1,
        *,
        least: float | None = None,
        rounding: float | None = None,
        largest: float | None = None,
        exciting: Exciting = "all",
        rate: Term | None = None,
        switching: Term | None = None,
        priors: Named = None,
        fixed: Named = None,
        initial: str | ArrayLike | None = None,
        forbidden: Switches = (),
        order: str | None = "rate",
    ) -> None:
        if not isinstance(mark, str) or not any(map(str.isalnum, mark)):
            raise InputError(f"mark must be the name of the magnitudes, not {described(mark)}.")
        if isinstance(reference, bool) or not isinstance(reference, Real):
            raise InputError(f"reference must be a magnitude, not {described(reference)}.")
        family, given = GutenbergRichter(least, rounding, largest), _named(priors, fixed)
        if whole_number(states, "states", 1, MAX_STATES) > 1:
            given = _chain(states, priors, fixed, initial, forbidden, order)
        elif (
            forbidden or switching is not None or initial is not None or order not in ("rate", None)
        ):
            raise InputError(
                "switching, initial, forbidden and order need hidden states. Set states."
            )
        given |= {"exciting": _exciting(exciting, states), "rate": rate, "switching": switching}
        parts = {"kernel": PowerLaw(), "productivity": {mark: reference}, "marks": {mark: family}}
        structure, arguments = _built(True, True, **given, **parts)
        quantities(structure)  # refuse now a term whose name is one of the seismologists'
        arguments = {name: value for name, value in arguments.items() if name not in parts}
        own = {"reference": float(reference), "mark": mark, "exciting": given["exciting"]}
        self._define(structure, arguments | own | vars(family))


FAMILIES: dict[str, type[Model]] = {
    family.__name__: family for family in (MMPP, MMMPP, MMHP, Poisson, Hawkes, ETAS, CTHMM)
}


def _named(priors: Named, fixed: Named) -> dict[str, Any]:
    named = {"priors": priors, "fixed": fixed}
    for role, given in named.items():
        if given is not None and not isinstance(given, Mapping):
            raise InputError(
                f"{role} must be a dict by parameter name, such as {{'rate': ...}}; not {given!r}."
            )
    return {role: copy.deepcopy(dict(given or {})) for role, given in named.items()}


def _chain(
    states: int, priors: Named, fixed: Named, initial: Any, forbidden: Any, order: str | None
) -> dict[str, Any]:
    """The checked arguments that the models with a hidden chain share."""
    if isinstance(states, int) and states == 1:
        raise InputError("With one state nothing is hidden. Use Poisson or Hawkes, or more states.")
    states = whole_number(states, "states", 2, MAX_STATES)
    valid = {(i, j) for i in range(states) for j in range(states) if i != j}
    try:
        switches = {tuple(pair) for pair in forbidden}
    except TypeError:
        switches = {()}
    if not switches <= valid:
        raise InputError(
            f"forbidden must list pairs (from_state, to_state) of different states from 0 to "
            f"{states - 1}, such as [(0, 1)]; not {forbidden!r}."
        )
    chain = {"states": states, "initial": copy.deepcopy(initial), "order": order}
    return chain | _named(priors, fixed) | {"forbidden": tuple(sorted(valid & switches))}


def _mortal(chain: dict[str, Any], death: Any) -> dict[str, Any]:
    """With any death. A chain that dies is in no steady state, so its first law is estimated."""
    if death is None:
        return chain
    if isinstance(death, bool) or not isinstance(death, str | Real) or death != death:
        raise InputError(
            f"death must be the number or the text that the first mark has at a death, "
            f"not {death!r}."
        )
    if chain["initial"] is None and "initial" not in {*chain["priors"], *chain["fixed"]}:
        chain = chain | {"initial": "estimated"}
    value = np.asarray(death).item()
    return chain | {"death": int(value) if isinstance(value, float) and value % 1 == 0 else value}


def _typed(types: Any, labels: Any, decays: Any = "shared", unlinked: Any = ()) -> dict[str, Any]:
    """The checked arguments that describe event types, as far as they are given."""
    if not (checked := as_types(types, labels, decays, unlinked)):
        return {}
    given: dict[str, Any] = {"labels": checked.labels, "unlinked": checked.unlinked}
    given |= {"types": checked.column, "decays": decays != "shared" and decays}
    return {name: value for name, value in given.items() if value}


def _kernel(given: Any, names: tuple[str, ...]) -> str | Kernel:
    if not (isinstance(given, Kernel) or (isinstance(given, str) and given in names)):
        raise InputError(
            f"kernel must be one of {', '.join(map(repr, names))}, or a kernel from "
            f"pystan_mm.kernels such as PowerLaw() with its parentheses; not {described(given)}."
        )
    return given


def _exciting(given: Any, states: int) -> list[int] | None:
    if given is None or (isinstance(given, str) and given == "all"):
        return None if given is None else list(range(states))
    chosen = list(given) if np.ndim(given) == 1 else []
    valid = (
        isinstance(k, Integral) and not isinstance(k, bool) and 0 <= int(k) < states for k in chosen
    )
    if not (chosen and all(valid) and sorted(set(chosen)) == chosen):
        raise InputError(
            f"exciting must be 'all', or list one or more of the states from 0 to {states - 1} in "
            f"increasing order; not {given!r}."
        )
    return list(map(int, chosen))


def _built(
    excites: bool = False, is_seismic: bool = False, visits: bool = False, **given: Any
) -> tuple[Structure, dict[str, Any]]:
    """The structure that some checked arguments describe, and those of them that a file keeps."""
    optional = ("rate", "switching", "marks", "productivity", "exciting")
    arguments = {k: v for k, v in given.items() if v is not None or k not in optional}
    initial, priors, fixed = given.get("initial"), given["priors"], given["fixed"]
    law = initial if initial is None or np.isscalar(initial) else "given"
    if (law != "given" or isinstance(initial, str)) and initial not in (
        None,
        "stationary",
        "estimated",
    ):
        raise InputError(
            "initial must be 'stationary', 'estimated' or the probability of each state; "
            f"not {initial!r}."
        )
    if law and ("initial" in fixed or ("initial" in priors and law != "estimated")):
        raise InputError("initial is also named in priors or in fixed. Say it in one place.")
    if law == "given":
        fixed = fixed | {"initial": initial}
    productivity = as_productivity(arguments["productivity"]) if "productivity" in arguments else ()
    marks = named_by(as_marks(arguments["marks"]) if "marks" in arguments else (), productivity)
    if productivity:
        arguments["productivity"] = {each.column: each.reference for each in productivity}
    terms = (
        *applied_terms(given["rate"], "rate", "rate", "", "rate"),
        *applied_terms(given.get("switching"), "switching", "generator", "switching_", "switching"),
        *(term for mark in marks for term in mark.terms),
    )
    constants = {
        f"{mark.prefix}_{name}": getattr(mark.family, name)
        for mark in marks
        for name in mark.family._constants
    } | {t.knots_name: t.part._knots for t in terms if isinstance(t.part, SinceLast)}
    kernel = given.get("kernel")
    structure = Structure(
        given.get("states", 1),
        excites,
        bound=given.get("likelihood") == "variational",
        stepwise=given.get("kernel") == "stepwise",
        kernel=kernel if isinstance(kernel, Kernel) else EXPONENTIAL,
        is_seismic=is_seismic,
        productivity=productivity,
        chosen_states=tuple(given.get("exciting") or ()),
        constants={name: value for name, value in constants.items() if value is not None},
        types=as_types(
            given.get("types"),
            given.get("labels"),
            given.get("decays", "shared"),
            given.get("unlinked", ()),
        ),
        marks=marks,
        visits=visits,
        death=given.get("death"),
        terms=terms,
        estimates_initial=law == "estimated",
        priors=priors,
        fixed=fixed,
        **{name: given[name] for name in ("forbidden", "order") if name in given},
    )
    return structure, arguments
