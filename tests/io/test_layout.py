import pytest

from pystan_mm.core.errors import DataWarning, InputError


@pytest.mark.parametrize(
    "text",
    [
        "time,mag\n1.5,3\n2.5,4\n",
        "\ufeff Time , MAG \r\n\r\n 1.5 , 3\r\n   \r\n2.5,4",
        "time,mag\r1.5,3\r2.5,4\r",
        '"time";"mag"\n"1,5";"3"\n"2,5";"4"\n;\n',
        "sep=|\ntime|mag\n1.5|3\n2.5|4\n",
        "time\tmag\t\n1,5\t3\t\n2,5\t4\t\n",
        "time,mag\n1.5,3,\n2.5,4,\n",
        "Quakes, 2024\n\ntime,mag\n1.5,3\n2.5,4\nSource: us\n",
        "Station,X1\nExported,2024-01-05\nRows,2\ntime,mag\n1.5,3\n2.5,4\n",
        "Date,2024-01-05\ntime,mag\n1.5,3\n2.5,4\n",
        "Values,\ntime,mag\n-,Mw\n1.5,3\n2.5,4\n",
        '# it said, "hi\ntime,mag\n1.5,3\n#2.0,9\n# note\n2.5,4\n',
        "```csv\ntime,mag\n1.5,3\n2.5,4\n```\n",
        "time,mag\n1.5,3\ntime,mag\n2.5,4\n",
        "| time | mag |\n|---|---|\n| 1.5 | 3 |\n| 2.5 | 4 |\n",
        "time mag\n1.5 3\n2.5 4\n",
        "time mag\n1,5 3\n2,5 4\n",
        "# made by numpy\n# time mag\n1.5e+00 3\n2.5e+00 4\n",
        '"time" "mag"\n"1" 1.5 3\n"2" 2.5 4\n',
        '"","time","mag"\n"1",1.5,3\n"2",2.5,4\n',
        pytest.param("# a, long preamble\n" * 400 + "time;mag\n1,5;3\n2,5;4\n", id="preamble"),
        "   time  mag\n0   1.5    3\n1   2.5    4\n",
        "time  place     mag\n----  -----     ---\n1.5   New York  3\n2.5   Rome      4\n",
        "time  depth  mag\n1.5          3\n2.5   10.5   4\n",
        'time,note,mag\n1.5,"two\n#lines",3\n2.5,room 12 34 56 78 90,4\n',
        "time,tags,mag\n1.5,a;1;2;3;4;5,3\n2.5,b;1;2;3;4;5,4\n",
    ],
)
def test_layouts_of_one_table(read, text):
    events = read(text, marks="mag")
    assert (events.times.tolist(), events.marks.tolist()) == ([1.5, 2.5], [3, 4])


@pytest.mark.parametrize(
    "text",
    [
        "1.5\n2.5\n4\n",
        "time\n1,5\n2,5\n4\n",
        "spikes\n1,5\n2,5\n4,0\n",
        "1.5,2.5,4\n",
        "1.5 2.5 4",
        "1,1.5,9\n2,2.5,3\n3,4,5\n",
        ",0\n0,1.5\n1,2.5\n2,4\n",
        "# a recording\n1.5\n2.5\n4\n",
        "id,spike_time,size\n3,1.5,1\n7,2.5,2\n8,4,5\n",
        "time,time_cum\n1.5,11\n2.5,12\n4,14\n",
    ],
)
def test_the_only_plausible_column_is_found(read, text):
    assert read(text).times.tolist() == [1.5, 2.5, 4]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("time,mag\n", "no events"),
        ("a,b\nx,y\n", "None of 'a', 'b'"),
        ("a,b\n1.5,2\n2,5\n4,9\n", "candidates are 'a', 'b'"),
        ("opened,closed\n2024-01-01,2024-01-02\n", "candidates are 'opened', 'closed'"),
        ("time,Time\n1,2\n", "candidates"),
        ("gap\n3\n1\n2\n", "--gaps"),
        ("1,5\n2,25\n4,75\n", "one number or two columns"),
        ("time,mag\n1,5,3\n2,5,4\n", "Line 2 .* 3 fields"),
        ("time,mag\n\n# note\n1,3\nx,4\n5,5\n", "line 5 .* 'x'"),
        ("time,mag\n1,3\n2,4\nx,5\n", "line 4 .* 'x'"),
        ("time,mag\n1,3\n2,4\n,5\n", "line 4 .* empty"),
        ("time,mag\n1,3\n2,4\n3,4\n,\nNA,NA\n", "line 6 .* 'NA'"),
        ("time,mag\nNA,NA\n1,3\n2,4\n", "line 2 .* 'NA'"),
        ("time\n#VALUE!\n1\n2\n", "line 2 .* '#VALUE!'"),
        ("time\nabout 5\n6\n7\n", "line 2 .* 'about 5'"),
        ("time\n1\n2\n3.x\n", "line 4"),
        ('time\n1\n""\n3\n', "line 3"),
        ("x1,3\n2.5,4\n3.5,1\n4.5,2\n7,0\n", "line 1"),
        ("1.x\n2.5\n3.5\n", "line 1"),
        ('time,note\n1,"a\n2,b\n3,c"\n4,d\n', "quote opens on line 2"),
        ("time a b\n1.5 2 3\n22.5 4\n3.125 4 5\n", "Line 3"),
    ],
)
def test_what_cannot_be_read_is_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("time,mag\n1,3\n2,4\nTotal,7\n", {}, "Left out line 4"),
        ("site,time\na,1\nb,2\nTotal,3\n", {}, "Left out line 4"),
        ("time,mag\n1,3\n?,4\n2,4\n", {"skip_unreadable": True}, "Left out line 3"),
        ("site,time,mag\na,1,3\nb,2,4\nc,,\n", {}, "Left out line 4"),
        ("secs\nunknown\n1\n2\n", {}, "Left out line 1"),
        ("time,mag,n\n1,3,1\n2,4\n", {}, "fewer than 3 fields on line 3"),
        ("tag,time\na,1\n#b,2\n", {}, "Line 3 .* starts with"),
    ],
)
def test_no_row_is_dropped_or_mended_in_silence(read, text, options, message):
    with pytest.warns(DataWarning, match=message):
        assert read(text, **options).times.tolist() == [1, 2]


def test_a_doubtful_choice_of_column_is_announced(read):
    with pytest.warns(DataWarning, match="not in order.*--gaps"):
        read("3\n1\n2\n")
    with pytest.warns(DataWarning, match="only because it is in order"):
        read("a,b\n1.5,3\n2,1\n4,2\n")


def test_options_settle_the_layout(read):
    assert read("1,5\n2,25\n", decimal=",").times.tolist() == [1.5, 2.25]
    assert read("1,5\n2,25\n", separator=",", time=1).times.tolist() == [5, 25]
    assert read("9,9\n10,20\n1,2\n", header=2, time="20", separator=",").times.tolist() == [2]
    assert read("a:b\n1:2\n", separator=":", time="b").times.tolist() == [2]
    assert len(read("time,mag\n", start=0, end=1)) == 0


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,234.5", "(2)", "3-", "\u22124", "\uff15"], [1234.5, -2, -3, -4, 5]),
        (["1.234,5", "1\u00a0000", "2.000"], [1234.5, 1000, 2000]),
        (["1'234.5", "1E3", "NA", "-", ""], [1234.5, 1000, None, None, None]),
        (["0,125", "1,500"], [0.125, 1.5]),
        (["TRUE", "false", "NA"], [1, 0, None]),
        (["a", "NA", "1", "e\u0301"], ["a", None, "1", "é"]),
    ],
)
def test_spellings_of_marks(read, cells, values):
    text = "time\tmark\n" + "".join(f"{i}\t{cell}\n" for i, cell in enumerate(cells))
    assert [None if m != m else m for m in read(text, marks="mark").marks] == values


def test_a_mark_that_may_group_thousands_is_asked_about(read):
    for text in ("time;m\n1;1,234\n2;2,500\n", "time;m\n1;1.234\n2;987\n"):
        with pytest.raises(InputError, match=r"1\.234 or 1234|1234 or 1\.234"):
            read(text, marks="m")
    assert read("time;m\n1;1.234\n", marks="m", decimal=",").marks.tolist() == [1234]
    assert read("time;m\n1,5;1,234\n", marks="m").marks.tolist() == [1.234]


def test_one_bad_cell_does_not_turn_numbers_into_categories(read):
    text = "time,m\n1,3\n2,3a\n3,4\n"
    with pytest.raises(InputError, match=r"line 3.*--text-marks"):
        read(text, marks="m")
    assert read(text, text_marks="m").marks.tolist() == ["3", "3a", "4"]


LONG = [f"{i}.5,{i % 7},site {i % 3}" for i in range(1000)]


@pytest.mark.parametrize("line", ["", "# note, 1, 2", "time,mag,site", ",,", "  ", "---,---,---"])
def test_long_files_set_aside_what_short_ones_do(read, line):
    rows = ["title", "time,mag,site", *LONG]
    clean = read("\n".join(rows), marks="mag,site")
    assert len(clean) == 1000
    assert read("\n".join([*rows[:700], line, *rows[700:]]), marks="mag,site") == clean


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("x,1,a", "line 702"),
        (",1,a", "line 702"),
        ("1,inf,a", "line 702.*kept, with that mark missing"),
        ("1,2,a,b", "Line 702"),
        ('1,2,"a', "line 702"),
        ("1,2", "line 702"),
    ],
)
def test_long_files_name_the_line(read, line, message):
    with pytest.raises((InputError, DataWarning), match=message):
        read("\n".join(["time,mag,site", *LONG[:700], line, *LONG[700:]]), marks="mag")
