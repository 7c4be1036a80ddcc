"""Templates, configs and Stan programs run no Python, and read only what they plainly name."""

import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import h5netcdf
import psutil
import pytest

import pystan_mm as mm
from pystan_mm.batches import executors
from pystan_mm.events.posterior import decoding
from pystan_mm.stan.embedded import Embedded
from pystan_mm.stan.source import program_text
from tests.safety.test_nothing_lost import EVENTS, FLAGS, SHORT, edited, fail
from tests.slow import cases_of

pytestmark = pytest.mark.filterwarnings("ignore::pystan_mm.FitWarning")
TESTS = Path(__file__).parents[1]
ENDLESS = 'real s = 0; if (decode) { print("looping"); while (s < 1) s *= rate[1]; }'


def write(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)
    return Path(name)


def config(lines):
    write("theirs/e.csv", "time,who\n1,a\n2,a\n4,a\n")
    return write("theirs/run.toml", f'[data]\nfile = "e.csv"\n[model]\nkind = "poisson"\n{lines}')


@pytest.mark.parametrize(
    "expression",
    [
        "cycler.__init__.__globals__.os.mkdir('ran')",
        "lipsum.__globals__['os'].mkdir('ran')",
        "'{0.__class__}'.format(title)",
        "(title | attr('format'))(title).__class__",
        "parameters[0].parameter.free.tofile('ran')",
        "parameters[0].parameter.free.dump('ran')",
        "parameters[0].parameter.free.ctypes.data",
        "[parameters[0].parameter.free] | map(attribute='tofile') | first",
        "parameters[0].parameter.assemble(0)",
        "1 / 0",
    ],
)
def test_a_template_cannot_reach_python(expression):
    write("mine/program.stan.jinja", f"model {{ }} {{{{ {expression} }}}}")
    with pytest.raises(mm.InputError, match="does not render"):
        mm.Poisson().stan_code(templates="mine")
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    "model",
    [
        mm.MMHP(3, marks=mm.marks.Gamma(), forbidden=[(0, 2)]),
        mm.Pooled(mm.MMPP(rate=mm.terms.Brownian() + mm.terms.Seasonal(24))),
        mm.ETAS(rate=mm.terms.Spline()),
        mm.Pooled.mice(),
    ],
    ids=range(4),
)
def test_our_own_templates_and_plain_jinja_render_in_the_sandbox(model):
    ours = (TESTS.parent / "templates/program.stan.jinja").read_text()
    note = (
        "{% set n = namespace(all=[]) %}{% for k in range(2) %}"
        "{% set _ = n.all.append('{}'.format(loop.cycle('a', 'b').upper())) %}{% endfor %}"
        "// {{ n.all | join }} {{ parameters[0].parameter.free.size > 0 }}\n"
    )
    write("mine/program.stan.jinja", ours + note)
    expected = model.stan_code("embedded") + "// AB True\n"
    assert model.stan_code("embedded", templates="mine") == expected


@pytest.mark.parametrize(
    "text", ["{% include '../secret' %}", "{% include 'link' %}", "#include ../secret", "secret"]
)
def test_a_template_cannot_read_outside_its_folder(text):
    write("secret", "model { } // hidden")
    write("mine/program.stan.jinja", text)
    Path("mine/link").symlink_to("../secret")
    with pytest.raises(mm.InputError) as caught:
        mm.Poisson().fit(EVENTS, stan_code=mm.Poisson().stan_code(templates="mine"), **SHORT)
    assert "hidden" not in str(caught.value)


def test_an_include_is_found_beside_the_program_and_stored_expanded():
    program = write("models/mine.stan", edited(mm.Poisson(), "#include parts/outer.stan\n"))
    write("models/parts/outer.stan", '// #include absent\n#include "parts/inner.stan"')
    write("parts/outer.stan", "real k = 99;")
    for value in (1, 2):
        write("models/parts/inner.stan", f"real k = {value};")
        fit = mm.Poisson().fit(EVENTS, stan_code=program, file="fit.nc", **SHORT)
        assert (fit.idata.posterior["k"] == value).all()
    assert "real k = 2;" in mm.load("fit.nc").stan_code()


@pytest.mark.parametrize("line", ["#include\na", "real x; #include <a>", "// c\r#include a"])
def test_every_spelling_of_an_include_is_expanded_and_no_engine_takes_one(line):
    write("a", "real y;")
    code = f"parameters {{ {line}\n }}"
    assert "y" in Embedded(program_text(code), {}).parameter_names
    with pytest.raises(mm.InputError, match="has an #include"):
        Embedded(code, {})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("#include a", "includes itself"),
        ("#include absent", "put it there"),
        ("#include b\n" * 1001, "past the limit"),
        ("/*", "ends within a comment"),
    ],
    ids=range(4),
)
def test_includes_that_cannot_be_expanded(text, message):
    write("a", text), write("b", "")
    with pytest.raises(mm.InputError, match=message):
        program_text('model { #include a\n print("*/ #include b "); }')


def test_the_program_of_a_config_includes_only_from_its_own_folder(run):
    write("secret.stan", "real hidden = 1;")
    write("theirs/model.stan", edited(mm.Poisson(), "#include ../secret.stan\n"))
    path = config('stan_code = "model.stan"')
    status, _, said = run("fit", "--config", path, *FLAGS)
    assert (status, "outside its folder" in said) == (2, True)
    assert "hidden" in run("fit", "--config", path, "--stan-code=theirs/model.stan", *FLAGS)[1]


@pytest.mark.parametrize("quiet", [[], ["--quiet"]])
def test_a_scheduler_is_named_before_it_is_contacted(run, monkeypatch, capsys, quiet):
    said = []

    def connect(address):
        said.append(capsys.readouterr().err)
        raise mm.InputError("This is a mock.")

    monkeypatch.setattr(executors, "_connected", connect)
    path = config('[batch]\neach = "who"\nscheduler = "inproc://mock"')
    assert run("fit", "--config", path, *quiet)[0] == 2
    assert said[0].count("'inproc://mock'") == 1
    assert "can run Python" in said[0]


@pytest.mark.parametrize(
    ("text", "message"), [("#" * 10_000_001, "limit"), ("a = " + "[" * 5000, "not TOML")], ids="ab"
)
def test_a_vast_config_is_refused(run, text, message):
    status, _, said = run("fit", "--config", write("run.toml", text))
    assert (status, message in said) == (2, True)


def test_the_index_of_a_batch_names_no_file_outside_it(run):
    shutil.copy(TESTS / "formats/1/poisson.nc", "private.nc")
    write("theirs/batch.json", json.dumps({"seed": 1, "files": {"../private.nc": "a"}}))
    status, _, said = run("compare", "theirs", "private.nc")
    assert (status, "index of a batch" in said) == (2, True)


@pytest.mark.parametrize(
    ("link", "batch"), [("fit.nc", False), ("analysis.toml", True), ("fits", True)]
)
def test_results_are_not_written_through_a_link_that_came_with_a_config(run, link, batch):
    path = config('[results]\nout = "out"\n' + '[batch]\neach = "who"' * batch)
    Path("theirs/out").mkdir()
    Path("theirs/out", link).symlink_to(target := Path("private").absolute())
    if batch:
        write("theirs/out/batch.json", json.dumps({"seed": 1, "files": {}}))
    status, _, said = run("fit", "--config", path, *FLAGS)
    assert (status, "a link that leads out" in said, target.exists()) == (2, True, False)


def with_program(change, is_edited):
    """A fit of format 1, which has no checksum, with another program."""
    path = shutil.copy(TESTS / "formats/1/mmpp.nc", "fit.nc")
    with h5netcdf.File(path, "a") as file:
        attrs = file["pystan_mm"].attrs
        header = json.loads(attrs["header"])
        header["provenance"]["edited"] = is_edited
        block = "generated quantities {"
        attrs["stan_code"] = attrs["stan_code"].replace(block, f"{block}\n{change}\n")
        attrs["header"] = json.dumps(header)
    return path


def test_stored_text_runs_only_for_an_edited_fit_and_never_includes(monkeypatch, capsys):
    monkeypatch.setattr(decoding, "stoppable", fail)
    monkeypatch.setattr(decoding, "_decoded", fail)
    states = mm.load(with_program(ENDLESS, False)).states(draws=2, paths=2)
    fit = mm.load(with_program("#include secret.stan", True))
    assert "edited Stan program" in repr(fit)
    with pytest.warns(mm.FitWarning, match="includes a file"):
        assert fit.states(draws=2, paths=2).equals(states)
    assert capsys.readouterr().err == ""


def interrupted(script, *arguments):
    """What a script says before its program loops, and its status after Ctrl-C in that loop."""
    start = "import signal, sys; signal.signal(2, signal.default_int_handler); "
    command = [sys.executable, "-c", start + script]
    where = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    environment = os.environ | {"PYTHONPATH": str(TESTS.parent)}
    with subprocess.Popen([*command, *map(str, arguments)], env=environment, **where) as process:
        try:
            said = "".join(iter(lambda: process.stdout.readline() or "looping\n", "looping\n"))
            children = psutil.Process(process.pid).children()
            process.send_signal(signal.SIGINT)
            status = process.wait(60)
        finally:
            process.kill()
    assert not [child for child in children if child.is_running()]
    return said, status


@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
def test_a_stored_program_is_announced_and_ctrl_c_stops_it():
    script = "import pystan_mm as mm; mm.load(sys.argv[1]).states()"
    said, status = interrupted(script, with_program(ENDLESS, True))
    assert ("Running the edited Stan program" in said, status) == (True, -signal.SIGINT)


@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
@pytest.mark.parametrize("when", cases_of(["1", "decode"], quick=["decode"]))
def test_so_is_the_program_of_a_config_while_it_is_fitted_or_decoded(when):
    write("theirs/model.stan", edited(mm.MMPP(), ENDLESS.replace("decode", when)))
    script = "import pystan_mm.cli; sys.exit(pystan_mm.cli.main())"
    path = config('stan_code = "model.stan"')
    options = ("--quiet", "--out=out", *FLAGS)
    said, status = interrupted(script, "fit", "mmpp", "--config", path, *options)
    assert Path("out/fit.nc").exists() == (when == "decode")
    assert ("names an edited Stan program" in said, status) == (True, 130)
