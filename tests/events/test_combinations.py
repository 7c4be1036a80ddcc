"""Any choice on one axis of an event model works with any on the others, under every verb."""

from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import pystan_mm as mm
from pystan_mm.terms import Covariates, Seasonal
from tests import oracle
from tests.events import combinations
from tests.events.combinations import (
    ANY,
    COVERING,
    CURVES,
    FORCES,
    LABELS,
    QUICK,
    SIDES,
    TERMS,
    WEIGHTS,
    Combination,
    flattened,
)
from tests.slow import cases_of
from tests.terms import cases as with_terms

pytestmark = pytest.mark.filterwarnings("ignore::pystan_mm.FitWarning")

DRAWS = 4
SAMPLER = {"seed": 1, "chains": 1, "warmup": 30, "draws": DRAWS, "max_depth": 4}
SAMPLER |= {"engine": "embedded", "progress": False}
# Every example compiles a program, so shrinking a failure would take minutes.
UNSHRUNK = settings(phases=[Phase.generate], report_multiple_bugs=False)
COUNTS = st.tuples(*[st.integers(0, 5)] * 4).filter(sum)


def covering(which=lambda case: True):
    return pytest.mark.parametrize(
        "case", cases_of(list(filter(which, COVERING)), list(filter(which, QUICK)))
    )


# The cases and the oracle themselves


def test_the_covering_set_has_every_pair_of_choices():
    axes = {
        "states": (1, 2, 3),
        "switches": ("all", "one-way"),
        "initial": ("stationary", "given"),
        "excites": (False, True),
        "marks": ((), ("Normal",), ("Normal", "Gamma")),
        "rate": ((), ("trend",), ("history",)),
        "switching": ((), ("history",), ("trend",)),
        "mark_terms": ((), ("history",), ("trend",)),
        "pooling": (None, "shared", "partial"),
        "effects": (False, True),
    }
    every = {
        Combination(**dict(zip(axes, c, strict=True))).settled() for c in product(*axes.values())
    }
    assert combinations.pairs(every) == combinations.pairs(COVERING)
    assert set().union(*(case.kinds for case in COVERING)) == set(TERMS)
    assert {name for case in COVERING for name in case.marks} == set(combinations.FAMILIES)
    assert {case.pooling for case in COVERING} == {None, *combinations.MODES, "by name"}
    assert all(case == case.settled() for case in COVERING)


def test_the_oracle_agrees_with_the_sum_over_paths():
    case = Combination(3, "some", "given", excites=True, marks=("Normal",))
    window, values = case.events((4, 0, 0, 0))["ann"], case.values["ann"]
    (solution,) = case.solved({"ann": window})
    params = values | {"initial": case.initial_law}
    params["excitation"] = values["branching_ratio"] * values["decay"]
    marks = stats.norm.pdf(window.marks[:, None], values["mark_loc"], values["mark_scale"])
    weights = oracle.path_weights(params, window, marks)
    total, path = sum(weights.values()), (2, 0, 1, 1)
    assert solution.log_likelihood == pytest.approx(np.log(total), abs=1e-8)
    assert solution.path_density() == pytest.approx(max(weights.values()), rel=1e-8)
    assert solution.path_density(path) == pytest.approx(weights[path], rel=1e-8)
    second = [sum(w for states, w in weights.items() if states[1] == k) for k in range(3)]
    assert_allclose(solution.smoothed[1], np.divide(second, total), rtol=1e-7)


def test_the_oracle_agrees_with_the_one_for_terms():
    case = with_terms.CASES["steps"]
    events = mm.Events([0.4, 2.6, 2.7, 7.5, 9], 0, with_terms.END)
    base = np.maximum(with_terms.TWO, 0)
    process = oracle.Process(
        np.array([9, 4]) / 13,
        lambda time: case.params["rate"] * np.exp(case.log_rate(time)),
        lambda time: base * np.exp(case.log_switching(time)),
        lambda ages, marks: 0,
        lambda time, marks: 1,
        case.breaks,
    )
    ours, (total, gaps, probs) = oracle.Solution(process, events), with_terms.solved(case, events)
    assert_allclose([ours.log_likelihood, *ours.rescaled_gaps], [total, *gaps], rtol=1e-8)
    assert_allclose(ours.final_probs, probs, rtol=1e-8)


# At given parameters


def assert_agreement(case, events):
    model, params, solutions = case.model, case.params, case.solved(events)
    expected = sum(each.log_likelihood for each in solutions)
    assert model.log_likelihood(events, params) == pytest.approx(expected, abs=1e-7)
    from_stan = model.log_likelihood(events, params, engine="embedded")
    assert from_stan == pytest.approx(expected, abs=5e-5)
    gaps, paths = model.rescaled_gaps(events, params), model.viterbi(events, params)
    for solution, own, path in zip(solutions, flattened(gaps), flattened(paths), strict=True):
        assert_allclose(own, solution.rescaled_gaps, atol=1e-7)
        assert len(path) == len(own)
        assert solution.path_density(path) == pytest.approx(solution.path_density(), rel=1e-6)


@settings(UNSHRUNK, max_examples=15)
@given(ANY, COUNTS)
def test_python_stan_and_the_oracle_agree(case, counts):
    assert_agreement(case, case.events(counts))


@pytest.mark.slow
@settings(UNSHRUNK, max_examples=150)
@given(ANY, COUNTS)
def test_they_agree_on_many_more(case, counts):
    assert_agreement(case, case.events(counts))


@pytest.mark.parametrize("case", COVERING, ids=str)
def test_they_agree_on_the_covering_set(case):
    assert_agreement(case, case.events())


def by_label(values):
    return [values[label] for label in LABELS] if isinstance(values, dict) else list(values)


def simulated(case, params, seed):
    groups = {"groups": LABELS} if case.pooling else {}
    forces = {n: [value - 1, value + 1.5] for n, value in case.references.items() if n in FORCES}
    return case.model.simulate(params, 9, seed=seed, marks=forces or None, **groups)


# A plain model's simulation has no label by which to pick a history.
@covering(lambda case: case.pooling or "history" not in case.kinds)
def test_simulated_events_and_marks_follow_the_model(case):
    rates = np.array([8 * case.values[label]["rate"] for label in LABELS])
    params = case.params | {"rate": rates[0] if case.modes["rate"] == "shared" else rates}
    runs = [simulated(case, params, seed).events for seed in range(2 if case.pooling else 4)]
    gaps, levels, rng = [], [], np.random.default_rng(1)
    for run in runs:
        events = run if case.pooling else {"ann": run}
        assert list(events) == list(LABELS[: 3 if case.pooling else 1])
        assert all((each.start, each.end) == (0, 9) for each in events.values())
        names = {*case.families, *case.references, *["side"] * bool(case.types)}
        assert all(set(each.mark_columns) == names for each in events.values())
        gaps += flattened(case.model.rescaled_gaps(events, params))
        if case.marks and case.states == 1 and len(levels) < 300:
            levels += [u for pair in events.items() for u in case.mark_levels(*pair, rng)]
    assert sum(map(len, gaps)) > 80
    assert stats.kstest(np.concatenate(gaps), "expon").pvalue > 1e-5
    if levels:
        assert stats.kstest(levels, "uniform").pvalue > 1e-5


@covering(lambda case: case.pooling and case.modes["rate"] == "partial")
def test_groups_are_drawn_from_their_population(case):
    median = case.values["ann"]["rate"]
    effect = np.linspace(0.05, 0.1, median.size).reshape(median.shape)
    params = {name: value for name, value in case.params.items() if name != "rate"}
    params |= {"rate_median": median} | ({"rate_effect": effect[None]} if case.effects else {})
    weights = np.array(list(WEIGHTS.values()))
    centres = median * np.exp(np.multiply.outer(weights - weights.mean(), effect * case.effects))

    def deviations(spread, seed):
        run = simulated(case, params | {"rate_spread": np.full(median.shape, spread)}, seed)
        return np.log(by_label(run.params["rate"]) / centres).ravel()

    assert_allclose(deviations(1e-9, 0), 0, atol=1e-7)
    drawn = np.concatenate([deviations(0.3, seed) for seed in range(20 // median.size)])
    assert stats.kstest(drawn / 0.3, "norm").pvalue > 1e-5
    assert 0.15 < drawn.std() < 0.5


# So few events leave a likelihood with two self-exciting states without a maximum. Nor has it one
# where no gap outlasts the knots of SinceLast, which has a test of its own.
@covering(
    lambda case: (
        not (
            "partial" in case.modes.values()
            or (case.states == 3 and case.excites)
            or "since" in case.rate
        )
    )
)
def test_mle_beats_other_values(case):
    """Without many clear switches, the weights of the terms on them would have no maximum."""
    events = case.events((50, 70, 50, 30), bursts=True)
    estimate = case.model.mle(events, starts=2)
    reached = case.model.log_likelihood(events, estimate.params)
    assert reached > case.model.log_likelihood(events, case.params)
    if not case.kinds & set(CURVES):
        assert estimate.log_likelihood == pytest.approx(reached, abs=1e-4)


def assert_predictive(result, events, draws):
    assert result.observed["count"] == sum(map(len, flattened(events)))
    assert len(result.events) == draws
    assert "count" in result.summary().index
    kept = [each for each in result.events if each is not None]
    assert len(kept) == draws - np.sum(result.runaway)
    for replicate in kept:
        assert list(replicate) == list(events)
        for ours, theirs in zip(flattened(replicate), flattened(events), strict=True):
            assert (ours.start, ours.end) == (theirs.start, theirs.end)
            assert ours.history == theirs.history
            assert len(ours.mark_columns) == len(theirs.mark_columns)


@covering()
def test_prior_predictive(case):
    events = case.events()
    assert_predictive(
        case.model.prior_predictive(events, draws=5, seed=1, max_events=2000), events, 5
    )


# Fits. The draws are few and far from converged, but each verb must be right at those draws.


@cache
def fitted(case):
    return case.model.fit(case.events(), **SAMPLER)


def draws_of(case, fit):
    """For each draw, the values of each group by label."""
    posterior = fit.idata.posterior

    def values(draw, label):
        arrays = {name: posterior[name].isel(chain=0, draw=draw) for name in case.modes}
        return {
            k: (v.sel(group=label) if "group" in v.dims else v).values for k, v in arrays.items()
        }

    return [{label: values(draw, label) for label in LABELS} for draw in range(DRAWS)]


@cache
def solved_at_draws(case):
    """For each window, the oracle's solution at each draw."""
    each = (case.solved(case.events(), values) for values in draws_of(case, fitted(case)))
    return list(zip(*each, strict=True))


def smoothed(solutions):
    return np.mean([each.smoothed for each in solutions], axis=0)


def joined_gaps(solutions):
    """With the windows end to end, the silence that closes one joins the next one's first gap."""
    clock, times = 0.0, []
    for each in solutions:
        times += list(clock + np.cumsum(each.rescaled_gaps))
        clock += sum(each.rescaled_gaps) + each.last_silence
    return np.diff(times, prepend=0)


def probs(table):
    return table.filter(regex=r"^p_\d").to_numpy()


def assert_covers_all(case, table):
    assert list(table["group" if case.pooling else "window"].unique()) == list(LABELS)


@covering()
def test_the_summary_and_idata(case):
    fit = fitted(case)
    assert isinstance(fit, mm.Fit)
    assert isinstance(fit, mm.PooledFit) == bool(case.pooling)
    posterior, summary = fit.idata.posterior, fit.summary()
    assert np.isfinite(summary.loc[summary.index.str.startswith("rate"), "mean"]).all()
    for name, mode in case.modes.items():
        varies = mode != "shared" or (case.effects and name == "rate")
        draws = posterior[name]
        assert draws.shape == (1, DRAWS, *[len(LABELS)] * varies, *case.values["ann"][name].shape)
        assert np.isfinite(draws).all()
        if mode == "partial" and name.split("_")[-1] not in ("spline", "latent"):
            assert {f"{name}_median", f"{name}_spread"} <= set(posterior.data_vars)
    assert ("rate_effect" in posterior) == case.effects
    rate = posterior["rate"].values
    words = ["ann"] * ("group" in posterior["rate"].dims) + ["0"] + ["ask"] * bool(case.types)
    row, draws = f"rate[{', '.join(words)}]", rate.reshape(DRAWS, -1)[:, 0]
    assert summary.loc[row, "mean"] == pytest.approx(draws.mean())


@covering()
def test_states_and_checks_are_the_oracles_at_the_draws(case):
    fit, events, solutions = fitted(case), case.events(), solved_at_draws(case)
    states = fit.states(draws=DRAWS, paths=DRAWS)
    assert_covers_all(case, states)
    assert_allclose(probs(states), np.vstack([smoothed(each) for each in solutions]), atol=1e-6)
    assert (probs(states)[np.arange(len(states)), states["state"]] > 0).all()

    ann = events["ann"]
    table = fit.state_probs([*ann.times, ann.end], window="ann", draws=DRAWS)
    final = np.mean([each.final_probs for each in solutions[0]], axis=0)
    assert_allclose(probs(table), [*smoothed(solutions[0]), final], atol=1e-6)
    running = fit.filter(window="ann", draws=DRAWS)
    assert_allclose(running.state_probs(), final, atol=1e-6)

    extra = case.window(ann.end, ann.end + 0.5, 1, np.random.default_rng(1))
    marks = {name: column[0] for name, column in extra.mark_columns.items()}
    (time,), (times, columns) = extra.times, oracle.past_of(ann, np.inf)
    columns = {name: [*columns[name], mark] for name, mark in marks.items()}
    longer = {"ann": mm.Events([*times, time], ann.start, time, columns or None, history=True)}
    after = [case.solved(longer, values)[0].final_probs for values in draws_of(case, fit)]
    assert_allclose(running.update(time, marks or None), np.mean(after, axis=0), atol=1e-6)

    check = fit.check(draws=DRAWS)
    gaps = map(joined_gaps, zip(*solutions, strict=True))
    assert len(check.gaps) == len(states)
    assert 0 <= check.pvalue <= 1
    expected = [stats.kstest(each, "expon").statistic for each in gaps]
    assert_allclose(sorted(check.statistics), sorted(expected), atol=1e-6)


@covering()
def test_the_intensity_and_the_effects(case):
    fit, ann = fitted(case), case.events()["ann"]
    times, own = np.array([1.7, 2.6, 3.9]), [each["ann"] for each in draws_of(case, fitted(case))]
    rates = np.array(
        [[case.process("ann", v).intensity(t, oracle.past_of(ann, t)) for t in times] for v in own]
    )
    mean = fit.intensity(times, window="ann", draws=DRAWS)["mean"]
    # With one state these bounds nearly meet.
    assert (rates.min(axis=2).mean(axis=0) * (1 - 1e-6) <= mean).all()
    assert (mean <= rates.max(axis=2).mean(axis=0) * (1 + 1e-6)).all()
    assert_covers_all(case, fit.intensity(draws=1))
    for prefix, kinds in (("", case.rate), ("switching_", case.switching)):
        for kind in kinds:
            table = fit.effects(times, window="ann", draws=DRAWS)
            found = table.loc[table["term"] == prefix + TERMS[kind][0], "median"]
            shifts = [[case.predictor(prefix, [kind], "ann", v, t) for t in times] for v in own]
            if kind == "since":
                ages = [t - oracle.past_of(ann, t)[0].max(initial=-np.inf) for t in times]
                shifts = np.log([[case.process("ann", v).recovery(a) for a in ages] for v in own])
            # The median of an even number of draws lies between the middle two, on any scale.
            low, high = np.sort(np.exp(shifts), axis=0)[[DRAWS // 2 - 1, DRAWS // 2]]
            low, high = (each.reshape(len(times), -1) for each in (low, high))
            found = found.to_numpy().reshape(-1, len(times)).T
            assert ((low * (1 - 1e-6) <= found) & (found <= high * (1 + 1e-6))).all()


@covering(lambda case: case.types)
def test_parents_and_checks_by_type_are_the_oracles(case):
    fit, ann = fitted(case), case.events()["ann"]
    check = fit.check(draws=1)
    assert sum(len(each.gaps) for each in check.by_type.values()) == len(check.gaps)
    if not case.excites:
        return
    expected = np.zeros((len(ann), 1 + len(SIDES)))
    for values, solution in zip(draws_of(case, fit), solved_at_draws(case)[0], strict=True):
        process = case.process("ann", values["ann"])
        for n, time in enumerate(ann.times):
            (times, columns), own = oracle.past_of(ann, time), {"side": ann.mark_columns["side"][n]}
            code, parts = SIDES.index(own["side"]), []
            for kept in (columns["side"] == side for side in SIDES):
                marks = {name: column[kept] for name, column in columns.items()}
                parts.append(process.kernel(time - times[kept], marks, code))
            whole = process.own(time, (times, columns), own)
            expected[n] += np.array([whole - sum(parts), *parts]) / whole @ solution.smoothed[n]
    table = fit.parents(window="ann", draws=DRAWS)
    assert list(table["type"]) == list(ann.mark_columns["side"])
    found = table[["background", *(f"from_{side}" for side in SIDES)]]
    assert_allclose(found, expected / DRAWS, atol=1e-6)


@covering()
def test_paths_tile_the_windows_and_keep_to_the_allowed_switches(case):
    fit, windows = fitted(case), flattened(case.events())
    observed = sum(each.end - each.start for each in windows)
    path, bouts, samples = fit.path(paths=2), fit.bouts(paths=2), fit.sample_paths(3, seed=1)
    for table, copies in ((path, 1), (bouts, 1), (samples, 3)):
        assert_covers_all(case, table)
        assert (table["end"] - table["start"]).sum() == pytest.approx(copies * observed)
    assert bouts["events"].sum() == sum(map(len, windows))
    for _, one in fit.sample_paths(10, window="ann", seed=1).groupby("draw"):
        states = one["state"].to_numpy()
        assert case.allowed[states[:-1], states[1:]].all()
    assert fit.path_error(fit.path(window="ann", paths=2), window="ann", paths=2) == 0


@covering()
def test_residuals_and_predictions(case):
    fit, events = fitted(case), case.events()
    windows, residuals = flattened(events), fit.residuals(8)
    assert_covers_all(case, residuals)
    assert residuals["events"].sum() == sum(map(len, windows))
    assert_allclose(residuals["raw"], residuals["events"] - residuals["expected"])
    assert residuals["expected"].sum() >= np.sum(fit.check(draws=1).gaps) * (1 - 1e-6)
    if case.marks:
        table = fit.mark_residuals(seed=1)
        assert_covers_all(case, table)
        seen = sum(
            np.isfinite(c).sum()
            for each in windows
            for c in map(each.mark_columns.get, case.families)
        )
        assert len(table) == len(case.marks) * sum(map(len, windows))
        assert table["residual"].notna().sum() == seen
    assert_predictive(fit.predictive(DRAWS, seed=1), events, DRAWS)

    forecast = fit.forecast(0.8, window="ann", draws=30, seed=1)
    assert forecast.start == events["ann"].end
    assert [len(future) for future in forecast.events] == list(forecast.counts)
    assert forecast.counts.any()
    for future, wait in zip(forecast.events, forecast.waits, strict=True):
        assert (future.start, future.end) == pytest.approx((forecast.start, forecast.start + 0.8))
        if len(future):
            assert future.times[0] == pytest.approx(forecast.start + wait)
            assert list(future.mark_columns) == list(events["ann"].mark_columns)


@covering()
def test_a_saved_fit_comes_back(case, tmp_path):
    fit = fitted(case)
    fit.save(tmp_path / "fit.nc")
    loaded = mm.load(tmp_path / "fit.nc")
    assert type(loaded) is type(fit)
    assert (loaded.model, loaded.events) == (case.model, case.events())
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    pd.testing.assert_frame_equal(*(each.states(draws=2, paths=2) for each in (loaded, fit)))


@covering()
def test_the_same_draws_on_other_events(case):
    fit, events = fitted(case), case.events((3, 0, 5, 2))
    moved, draws = fit.with_data(events), draws_of(case, fit)
    assert moved.events == events
    assert_allclose(moved.idata.posterior["rate"], fit.idata.posterior["rate"])
    solutions = zip(*(case.solved(events, values) for values in draws), strict=True)
    expected = np.vstack([smoothed(each) for each in solutions])
    assert_allclose(probs(moved.states(draws=DRAWS, paths=1)), expected, atol=1e-6)
    assert len(moved.check(draws=1).gaps) == len(expected)


@covering(lambda case: case.pooling)
def test_one_group_is_an_ordinary_fit(case):
    group, (_, _, *own) = fitted(case).group("cy"), solved_at_draws(case)
    assert isinstance(group, mm.Fit)
    assert not isinstance(group, mm.PooledFit)
    assert group.events == case.events()["cy"]
    expected = np.vstack([smoothed(each) for each in own])
    assert_allclose(probs(group.states(draws=DRAWS, paths=1)), expected, atol=1e-6)


# A separate parameter has no population to draw a new group from.
@covering(lambda case: case.pooling and "separate" not in case.modes.values())
def test_a_new_group(case):
    fit, events = fitted(case), case.events()["bo"]
    known = [case.history("bo")] * ("history" in case.kinds) + [{"weight": 25}] * case.effects
    covariates = known if len(known) > 1 else next(iter(known), None)
    new = fit.new_group(events, covariates)
    assert isinstance(new, mm.Fit)
    assert not isinstance(new, mm.PooledFit)
    assert new.events == events
    posterior = new.idata.posterior
    count = posterior.sizes["chain"] * posterior.sizes["draw"]
    states = new.states(draws=count, paths=1)
    assert_allclose(probs(states).sum(axis=1), np.ones(len(events)))
    if count <= 2 * DRAWS:
        draws = product(range(posterior.sizes["chain"]), range(posterior.sizes["draw"]))
        values = ({name: posterior[name].values[at] for name in case.modes} for at in draws)
        solutions = [case.solved({"bo": events}, {"bo": each})[0] for each in values]
        assert_allclose(probs(states), smoothed(solutions), atol=1e-6)
    assert new.forecast(0.5, draws=10, seed=1).start == events.end
    unseen = fit.new_group(covariates=covariates).idata.posterior["rate"]
    assert unseen.shape[2:] == case.values["ann"]["rate"].shape
    assert (unseen > 0).all()


@pytest.mark.slow
@pytest.mark.parametrize("case", COVERING[::-3], ids=str)
def test_the_report(case):
    page = mm.report_html(fitted(case))
    assert all(name in page for name in case.modes)


# What may refuse

VARIANTS = pytest.mark.parametrize(
    "variant", [{"likelihood": "variational"}, {"kernel": "stepwise"}], ids=["bound", "stepwise"]
)


@VARIANTS
def test_the_variants_of_the_mmhp_refuse_terms_and_pooling(variant):
    for target in ("rate", "switching"):
        with pytest.raises(mm.InputError, match=r"(?i)terms"):
            mm.MMHP(**variant, **{target: Seasonal(3)})
    model = mm.MMHP(**variant)
    with pytest.raises(mm.InputError, match=r"(?i)pool"):
        mm.Pooled(model)


def test_only_the_bound_refuses_a_one_way_chain():
    chain = {"forbidden": [(0, 1)], "initial": [0.3, 0.7]}
    with pytest.raises(mm.InputError, match="variational"):
        mm.MMHP(likelihood="variational", **chain)
    case = Combination(2, "one-way", excites=True)
    model, events = mm.MMHP(kernel="stepwise", **chain), case.events()
    from_stan = model.log_likelihood(events, case.params, engine="embedded")
    assert from_stan == pytest.approx(model.log_likelihood(events, case.params), abs=1e-6)


@VARIANTS
@pytest.mark.parametrize("engine", [None, "embedded"])
def test_the_variants_take_marks(variant, engine):
    """Marks with the same law in every state add their own log density."""
    case = Combination(2, excites=True, marks=("Normal",))
    events, doses = case.events()["ann"], combinations.DOSES
    params = {name: value for name, value in case.params.items() if not name.startswith("mark")}
    held = np.take(doses["dose"], np.searchsorted(doses["time"], events.times) - 1)
    expected = mm.MMHP(**variant).log_likelihood(events, params)
    expected += stats.norm.logpdf(events.marks, 0.4 + 0.3 * held, 1.5).sum()
    params |= {"mark_loc": [0.4, 0.4], "mark_scale": [1.5, 1.5], "mark_dose": 0.3}
    model = mm.MMHP(**variant, marks=mm.marks.Normal(loc=Covariates(doses)))
    assert model.log_likelihood(events, params, engine) == pytest.approx(expected, abs=5e-5)
