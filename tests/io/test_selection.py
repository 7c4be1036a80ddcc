import pytest

from pystan_mm.core.errors import DataWarning, InputError

ROWS = "id,time,m\na,1,5\na,7,5\nb,2,1\nc,3,9\n,4,0\n"


def times(sequences):
    return {label: events.times.tolist() for label, events in sequences.items()}


@pytest.mark.parametrize(
    "span", [{"start": 0, "end": 10}, {"windows": {"start": [0], "end": [10]}}]
)
def test_groups_emptied_by_another_column_keep_their_silence(read, span):
    with pytest.warns(DataWarning, match="1 of 2 groups, such as 'b'.*add its column to group"):
        kept = read(ROWS, group="id", where="m > 2 and id != c", **span)
    assert [(e.times.tolist(), e.start, e.end) for e in kept.values()] == [
        ([1, 7], 0, 10),
        ([], 0, 10),
    ]
    assert [label[0] for label in kept] == ["a", "b"]


def test_emptied_groups_without_bounds_are_left_out_aloud(read):
    with pytest.warns(DataWarning, match="1 of 3 groups, such as 'b'.*start and end"):
        assert times(read(ROWS, group="id", where="m > 2", start=0)) == {"a": [1, 7], "c": [3]}
    assert times(read(ROWS, group="id", where="id == a")) == {"a": [1, 7]}


def test_a_condition_that_leaves_no_group_is_named(read):
    with pytest.raises(InputError, match="No row matches where"):
        read(ROWS, group="id", where="m > 99", windows={"start": [0], "end": [10]})


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ("id == '1.10'", [1]),
        ({"id": "1.10"}, [1]),
        ('id != "1.10"', [2, 3]),
        ("id in '1.10', 2", [1, 3]),
        ("id not in '1.10', 2", [2]),
        ("id == 1.10", [1, 2]),
        ({"id": 1.1}, [1, 2]),
        ("id > '1.10'", [3]),
    ],
)
def test_a_quoted_value_is_text(read, where, expected):
    assert read("id,time\n1.10,1\n1.1,2\n2.0,3\n", where=where).times.tolist() == expected


@pytest.mark.parametrize(
    ("cells", "sign", "expected"),
    [
        (["$5.20", '"$1,007.00"', "-$9"], r"\$", [5.2, 1007, -9]),
        (["5%", "7.5 %", "0"], "%", [5, 7.5, 0]),
        (['"5,20 €"', '"1.007,00 €"', "9 €"], "€", [5.2, 1007, 9]),
    ],
)
def test_one_sign_is_taken_off_amounts(read, cells, sign, expected):
    text = "time,v\n" + "".join(f"{n},{cell}\n" for n, cell in enumerate(cells))
    with pytest.warns(DataWarning, match=f"without the {sign} sign"):
        assert read(text, marks="v").marks.tolist() == expected
    assert read(text, text_marks="v").marks.tolist() == [cell.strip('"') for cell in cells]


def test_other_signs_are_asked_about_or_stay_text(read):
    for cells in ("1,$5\n2,£7\n", "1,5%\n2,7%\n3,0.09\n"):
        with pytest.raises(InputError, match=r"mixes amounts.*--text-marks"):
            read("time,v\n" + cells, marks="v")
    assert read("time,v\n1,$5 to $10\n2,$$\n", marks="v").marks.tolist() == ["$5 to $10", "$$"]
