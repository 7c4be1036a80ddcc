import pytest

import pystan_mm as mm
from pystan_mm.cli import build_parser
from tests.plots import fitted


def report(*arguments):
    parser = build_parser()
    args = parser.parse_args(["report", *map(str, arguments)])
    args.run(args)


@pytest.fixture
def folder(tmp_path):
    windows = {3: mm.Events([1, 2, 4], 0, 5), 8: mm.Events([2, 3], 0, 5)}
    fitted.quick(mm.Poisson(), windows).save(tmp_path / "fit.nc")
    return tmp_path


def test_an_earlier_page_is_replaced_only_by_force(folder, capsys):
    page = folder / "report.html"
    page.write_text("earlier")
    with pytest.raises(mm.InputError, match="--force"):
        report(folder / "fit.nc")
    assert page.read_text() == "earlier"
    report(folder, "--force", "--title", "Café", "--window", "8", "--prob", "0.8")
    text = page.read_text(encoding="utf-8")
    assert all(part in text for part in ("<h1>Café</h1>", "window “8”", "80% interval"))
    assert capsys.readouterr().out == f"{page}\n"


def test_mistakes_write_nothing(folder):
    saved = (folder / "fit.nc").read_bytes()
    for arguments, message in [
        ((folder, "--out", folder / "fit.nc", "--force"), "which is read"),
        ((folder, "--window", "9"), "3, 8"),
        ((folder, "--prob", "95"), "between 0 and 1"),
        ((folder / "absent.nc",), "absent.nc"),
    ]:
        with pytest.raises(mm.InputError, match=message):
            report(*arguments)
    assert [path.read_bytes() for path in folder.iterdir()] == [saved]
