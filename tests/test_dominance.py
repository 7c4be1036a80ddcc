import itertools
import json
import math
import re
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from pystan_mm import dominance
from pystan_mm.core.errors import DataWarning, InputError
from pystan_mm.dominance.orders import searched_order

ROOT = Path(__file__).resolve().parents[1]
MICE = {"winner": "actor", "loser": "recipient"}
FIGHTS = pd.DataFrame(
    {
        "winner": list("aabcca"),
        "loser": list("bcadbb"),
        "window": [1, 1, 1, 1, 2, 2],
        "time": [0.0, 1.0, 1.0, 2.5, 0.5, 1.0],
    }
)
CLUSTERS = [["a", "b"], ["c", "d"]]
DATED = FIGHTS.assign(
    time=pd.Timestamp("2020-03-29", tz="Europe/Paris") + pd.to_timedelta(FIGHTS.time, unit="h")
)
matrices = st.integers(0, 6).flatmap(
    lambda size: arrays(int, (size, size), elements=st.integers(0, 3), fill=st.nothing())
)


def score(wins, order):
    pairs = itertools.combinations(enumerate(order), 2)
    gaps = [j - i for (i, high), (j, low) in pairs if wins[low, high] > wins[high, low]]
    return len(gaps), sum(gaps)


def partitions(size):
    found = [[]]
    for _ in range(size):
        found = [[*codes, new] for codes in found for new in range(max(codes, default=-1) + 2)]
    return found


def modularity(wins, codes):
    pairs = list(itertools.permutations(range(len(wins)), 2))
    total, value = sum(wins[pair] for pair in pairs), 0
    for code in set(codes) if total else ():
        ends = [((codes[i] == code) + (codes[j] == code), wins[i, j]) for i, j in pairs]
        value += sum(n for inside, n in ends if inside == 2) / total
        value -= (sum(inside * n for inside, n in ends) / (2 * total)) ** 2
    return value


@pytest.fixture(scope="module")
def mice(shared):
    counts = pd.read_csv(shared / "reference/mice_active_counts.csv")
    rows = [
        ((row.cohort, row.actor, row.recipient), row.window, int(fight < row.n_active))
        for row in counts.itertuples()
        for fight in range(row.n_total)
    ]
    return (
        pd.read_csv(shared / "data/mice_fights.csv"),
        pd.DataFrame(rows, columns=["group", "window", "state"]),
        json.loads((shared / "reference/mice.json").read_text()),
    )


@pytest.mark.parametrize("cohort", [9, 10, 12, 15, 16, 17, 18, 37, 38, 45])
def test_the_mice_match_the_reference(mice, cohort):
    fights, states, reference = mice
    reference = reference[f"cohort{cohort}"]
    with (
        pytest.warns(DataWarning, match="also the loser") if reference["n_self"] else nullcontext()
    ):
        wins = dominance.win_loss(fights, cohort=cohort, **MICE)
    assert wins.to_numpy().tolist() == reference["win_loss"]
    assert np.trace(wins) == reference["n_self"]
    for part in reference["all_windows"], reference["second_half"]:
        rows = states[states.window.between(*part.get("windows", (0, math.inf)))]
        own = any(group[0] == cohort and group[1] == group[2] for group in rows.group)
        with pytest.warns(DataWarning) if own else nullcontext():
            split = dominance.win_loss_by_state(rows, cohort=cohort, animals=range(1, 13))
        found = {"all": split[0] + split[1], "active": split[1], "inactive": split[0]}
        for name, matrix in found.items():
            expected = dict(part[name])
            if best := expected.pop("min_isi", None):
                ranking = dominance.isi_ranking(matrix)
                assert (ranking.inconsistencies, ranking.strength) == (best["I"], best["SI"])
                assert list(ranking.order) == best["order"]
            transitive, cyclic = dominance.count_triads(matrix)
            assert expected == pytest.approx(
                {
                    "n": matrix.to_numpy().sum() - np.trace(matrix),
                    "dc": dominance.directional_consistency(matrix),
                    "dc_mean_over_dyads": dominance.directional_consistency(
                        matrix, average="pairs"
                    ),
                    "transitive_triads": transitive,
                    "cyclic_triads": cyclic,
                    "ttri": dominance.triangle_transitivity(matrix),
                },
                abs=1e-12,
            )


@given(matrices)
def test_the_ranking_is_the_best_of_all_orders(wins):
    scores = [score(wins, order) for order in itertools.permutations(range(len(wins)))]
    ranking = dominance.isi_ranking(wins)
    assert (ranking.inconsistencies, ranking.strength) == min(scores) == score(wins, ranking.order)
    assert sorted(ranking.order) == list(range(len(wins)))
    assert ranking.exact
    assert ranking.optimal_orders == scores.count(min(scores))


@given(matrices)
def test_triads_and_inconsistencies_match_enumeration(wins):
    kinds = [
        sorted(sum(wins[i, j] > wins[j, i] for j in triad) for i in triad)
        for triad in itertools.combinations(range(len(wins)), 3)
    ]
    assert dominance.count_triads(wins) == (kinds.count([0, 1, 2]), kinds.count([1, 1, 1]))
    order = np.roll(np.arange(len(wins)), 2)
    pairs = dominance.inconsistencies(wins, order)
    assert (len(pairs), pairs.strength.sum()) == score(wins, order)


@given(matrices)
def test_the_clusters_are_the_best_of_all_partitions(wins):
    best = max(modularity(wins, codes) for codes in partitions(len(wins)))
    found = dominance.find_clusters(wins).tolist()
    assert modularity(wins, found) == pytest.approx(best, abs=1e-12)


def test_the_search_reaches_the_exact_optimum():
    wins = np.random.default_rng(1).poisson(1, (12, 12))
    exact = dominance.isi_ranking(wins)
    assert score(wins, searched_order(wins > wins.T, 1)) == (exact.inconsistencies, exact.strength)


def test_a_large_group_is_searched_and_the_seed_repeats_it():
    wins = np.triu(np.ones((21, 21)), 1)
    wins[2, 0] = wins[15, 10] = 2
    rows = np.random.default_rng(1).permutation(21)
    matrix = pd.DataFrame(wins).iloc[rows]
    ranking = dominance.isi_ranking(matrix, seed=3)
    assert (ranking.inconsistencies, ranking.strength) == (2, 7) == score(wins, ranking.order)
    assert (ranking.exact, ranking.optimal_orders, ranking.seed) == (False, None, 3)
    assert dominance.isi_ranking(matrix, seed=3) == ranking


def test_a_cycle_a_tie_and_nothing():
    cycle = np.array([[np.nan, 3, 0], [1, 9, 2], [2, 0, 0]])
    assert dominance.directional_consistency(cycle) == 6 / 8
    assert dominance.directional_consistency(cycle, average="pairs") == pytest.approx(2.5 / 3)
    assert dominance.triangle_transitivity(cycle) == -3
    assert cycle[1, 1] == 9
    assert dominance.directional_consistency(np.ones((3, 3))) == 0
    assert math.isnan(dominance.triangle_transitivity(np.ones((3, 3))))
    assert math.isnan(dominance.directional_consistency(np.eye(3)))
    assert dominance.find_clusters(np.eye(3)).tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    "labels", [["z", "$é", "a"], [(2, "x"), (1, "y"), (1, "x")], [1, "1", 0.5]]
)
def test_labels_are_the_users_own_and_columns_align_by_them(labels):
    top, middle, low = labels
    wins = dominance.win_loss({"group": [(middle, low), (top, middle), (top, low)]})
    assert dominance.isi_ranking(wins.iloc[:, ::-1]).order == tuple(labels)
    assert dominance.inconsistencies(wins, [middle, top, low]).to_numpy().tolist() == [
        [middle, top, 1]
    ]
    assert set(dominance.find_clusters(wins).index) == set(labels)


def test_states_split_the_matrix_and_an_unvisited_state_is_empty():
    groups = [("x", "a", "b"), ("x", "b", "a"), ("x", "a", "b"), ("y", "a", "c")]
    states = pd.DataFrame({"group": groups, "state": [1, 0, 1, 1], "p_1": [0.75, 0.25, 1, 1]})
    states["p_0"] = 1 - states.p_1
    split = dominance.win_loss_by_state(states, cohort="x")
    assert split[0].to_numpy().tolist() == [[0, 0], [1, 0]]
    assert split[1].to_numpy().tolist() == [[0, 2], [0, 0]]
    assert dominance.win_loss_by_state(states, cohort="y")[0].to_numpy().tolist() == [[0, 0]] * 2
    assert dominance.win_loss(states, cohort="x", count="p_1").loc["a", "b"] == 1.75
    with pytest.raises(InputError, match="several cohorts"):
        dominance.win_loss(states)


def test_plain_tables_of_other_kinds():
    polars = pytest.importorskip("polars")
    expected = dominance.win_loss(FIGHTS)
    assert expected.loc["a"].tolist() == [0, 2, 1, 0]
    assert dominance.win_loss(polars.DataFrame(FIGHTS.to_dict("list"))).equals(expected)
    assert dominance.win_loss(FIGHTS.astype("category")).equals(expected)
    assert sum(dominance.win_loss_by_state(FIGHTS, state="window").values()).equals(expected)
    assert dominance.win_loss(FIGHTS[:0], animals=["b", "a"]).index.tolist() == ["b", "a"]


def test_the_share_by_period_leaves_self_fights_out():
    fights = pd.concat([FIGHTS, FIGHTS[:1].assign(loser="a")])
    with pytest.warns(DataWarning, match="1 of the rows"):
        table = dominance.between_cluster_share(fights, CLUSTERS)
    assert table.to_numpy().tolist() == [[1, 1, 3, 1 / 4, 1 / 3], [2, 1, 1, 1 / 2, 1]]
    whole = dominance.between_cluster_share(FIGHTS, dict(zip("abcd", "xxyy", strict=True)), by=[])
    assert whole.to_numpy().tolist() == [[2, 4, 1 / 3, 1 / 2]]
    assert dominance.between_cluster_share(FIGHTS[:0], CLUSTERS, width=1).empty


@pytest.mark.parametrize(("fights", "width"), [(FIGHTS, 1.5), (DATED, "90min")])
def test_the_sliding_span_stays_in_its_window(fights, width):
    table = dominance.between_cluster_share(fights[::-1], CLUSTERS, width=width)
    assert table.time.tolist() == fights.time[[0, 1, 3, 4, 5]].tolist()
    assert table.between.tolist() == [0, 1, 0, 1, 1]
    assert table.within.tolist() == [1, 2, 1, 0, 1]
    assert table.ratio[3] == math.inf


@given(st.lists(st.tuples(st.integers(0, 9), st.permutations("abcd")), min_size=1, max_size=20))
def test_the_sliding_share_matches_a_direct_count(rows):
    fights = pd.DataFrame([(t, *who[:2]) for t, who in rows], columns=["time", "winner", "loser"])
    for row in dominance.between_cluster_share(fights, CLUSTERS, width=2.5).itertuples():
        apart = [(who[0] < "c") != (who[1] < "c") for t, who in rows if 0 <= row.time - t < 2.5]
        assert row.share == sum(apart) / len(apart)


@pytest.mark.parametrize(
    ("name", "arguments", "options", "message"),
    [
        ("count_triads", [np.ones((2, 3))], {}, "shape"),
        ("count_triads", [[[0, -1], [0, 0]]], {}, "0 over 1 are -1"),
        ("count_triads", [pd.DataFrame([[0, None], [0, 0]], dtype="Int64")], {}, "are nan"),
        ("count_triads", [{0: np.eye(2)}], {}, "pick one state"),
        ("count_triads", [pd.DataFrame(np.eye(2), columns=["0", "1"])], {}, "one side only"),
        ("count_triads", [pd.DataFrame(np.eye(2), [1, 1], [1, 1])], {}, "repeats 1"),
        ("directional_consistency", [np.eye(2)], {"average": "dyads"}, "average must"),
        ("isi_ranking", [np.eye(201)], {}, "at most 200"),
        ("isi_ranking", [np.eye(2)], {"seed": -1}, "seed must"),
        ("find_clusters", [np.eye(17)], {}, "at most 16"),
        ("inconsistencies", [np.eye(2), [1, 2]], {}, "0, 2 are in only one"),
        ("inconsistencies", [np.eye(2), {0, 1}], {}, "not a set"),
        ("win_loss", ["fights.csv"], {}, "must be a DataFrame"),
        ("win_loss", [{"winner": [1], "loser": [1, 2]}], {}, "one length"),
        ("win_loss", [FIGHTS], {"winner": "actor"}, "with winner="),
        ("win_loss", [FIGHTS], {"winner": "loser"}, "two different"),
        ("win_loss", [{"winner": [1, None], "loser": [2, 3]}], {}, "missing in rows 1"),
        ("win_loss", [{"group": ["ab"]}], {}, "not a tuple"),
        ("win_loss", [{"group": [(1, None)]}], {}, "not a tuple"),
        ("win_loss", [FIGHTS], {"animals": list("abc")}, "lacks 'd'"),
        ("win_loss", [FIGHTS], {"cohort": 1}, "needs a 'cohort'"),
        ("win_loss", [FIGHTS.assign(cohort=2)], {"cohort": 1}, "no cohort 1"),
        ("win_loss", [FIGHTS.assign(n=-1)], {"count": "n"}, "none negative"),
        ("win_loss_by_state", [FIGHTS], {}, "with state="),
        ("between_cluster_share", [FIGHTS, CLUSTERS[:1]], {}, "lacks 'c', 'd'"),
        ("between_cluster_share", [FIGHTS, [*CLUSTERS, ["a"]]], {}, "repeats 'a'"),
        ("between_cluster_share", [FIGHTS, [0, 0, 1, 1]], {}, "from animal to cluster"),
        ("between_cluster_share", [FIGHTS, CLUSTERS], {"width": 0}, "positive number"),
        ("between_cluster_share", [FIGHTS, CLUSTERS], {"width": 1, "by": "time"}, "must differ"),
        ("between_cluster_share", [FIGHTS.astype(str), CLUSTERS], {"width": 1}, "or dates"),
        ("between_cluster_share", [DATED, CLUSTERS], {"width": "1"}, "positive duration"),
        ("between_cluster_share", [DATED, CLUSTERS], {"width": "soon"}, "positive duration"),
    ],
)
def test_bad_input_names_its_cause(name, arguments, options, message):
    with pytest.raises(InputError, match=message):
        getattr(dominance, name)(*arguments, **options)


def test_importing_loads_neither_pandas_nor_scipy():
    code = "import sys, pystan_mm.dominance; sys.exit(bool({'pandas', 'scipy'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT).returncode == 0


def test_an_idle_animal_joins_no_cluster_through_rounding():
    for seed in range(20):
        wins = np.pad(np.random.default_rng(seed).random((6, 6)), (1, 0))
        assert dominance.find_clusters(wins).tolist().count(0) == 1


def test_the_examples_in_the_docs_run():
    page = (ROOT / "docs/how-to/dominance.md").read_text()
    blocks = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    names = {}
    exec("\n".join(blocks), names)
    assert names["ranking"].order == ("Ada", "Bo", "Cy", "Di")
    assert names["shares"].share.tolist() == [0.25, 0.5]
