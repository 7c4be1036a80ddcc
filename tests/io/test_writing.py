import io

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pystan_mm.core.errors import InputError
from pystan_mm.io import write_csv


def written(frame):
    write_csv(frame, stream := io.StringIO())
    return stream.getvalue()


def test_formulas_stay_text_in_cells_header_and_index():
    frame = pd.DataFrame({"@a": pd.Categorical(["+1", "-b"]), "n": [-1.5, None]}, index=["=i", "j"])
    assert written(frame.rename_axis("k")) == "k,'@a,n\n'=i,'+1,-1.5\nj,'-b,\n"


@given(
    st.lists(st.floats(-1e8, 1e3), min_size=1, max_size=8, unique=True),
    st.lists(st.text("=+-@'\",; #1aé", min_size=1).map(str.strip).filter(bool), min_size=8),
)
def test_what_is_written_reads_back(read, times, labels):
    frame = pd.DataFrame({"time": sorted(times), "=label": labels[: len(times)]})
    events = read(written(frame), text_marks="=label")
    assert events.times.tolist() == sorted(times)
    assert events.marks.tolist() == labels[: len(times)]


def test_files_are_replaced_whole_or_not_at_all(tmp_path):
    class Unprintable:
        def __str__(self):
            raise KeyboardInterrupt

    path = tmp_path / "out.csv"
    write_csv(pd.DataFrame({"a": ["é"]}), path)
    with pytest.raises(KeyboardInterrupt):
        write_csv(pd.DataFrame({"a": [Unprintable()]}), path)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == ["a\né\n".encode()]
    with pytest.raises(InputError, match="Cannot write"):
        write_csv(pd.DataFrame(), tmp_path / "absent" / "out.csv")
