"""A saved fit, filter or checkpoint that is damaged, points elsewhere, or declares a vast size."""

import io
import json
import os
import shutil
import subprocess
import sys
import zipfile
import zlib
from pathlib import Path

import h5netcdf
import h5py
import numpy as np
import pytest

import pystan_mm as mm
from pystan_mm.core.size_limit import LIMIT_VARIABLE
from pystan_mm.pomp.filters.snapshots import read_snapshot, write_snapshot
from pystan_mm.results.storage import read_saved
from tests.formats.test_formats import PMMH, SERIES

RELEASED = Path(__file__).parents[1] / "formats/1"


def copy(name, target=None):
    return Path(shutil.copy(RELEASED / name, target or name))


def with_rate(make, name="fit.nc"):
    """A fit of format 1, which has no checksum, whose draws of the rate are made anew."""
    with h5py.File(copy("poisson.nc", name), "a") as file:
        values = file["posterior/rate"][...]
        del file["posterior/rate"]
        make(file["posterior"], values)
    return name


def content(saved):
    run = saved.run
    arrays = (run.posterior, run.statistics, run.stan_data, run.stan_draws, saved.data.arrays)
    plain = [{name: values.tobytes() for name, values in each.items()} for each in arrays]
    return plain, saved.model, saved.data.metadata, run.stan_code, run.provenance, run.problems


def test_zeroed_bytes_anywhere_are_refused_or_change_nothing():
    fit = mm.load(RELEASED / "poisson.nc")
    fit.save(path := Path("fit.nc"))
    whole, expected, refused = path.read_bytes(), content(read_saved(path)), []
    vital = [fit._record.posterior["rate"].tobytes(), fit.stan_code()[:40].encode(), b'"seed"']
    places = [whole.index(each) for each in vital] + [whole.index(b"GCOL") + 16]
    for place in [*places, *range(0, len(whole) - 64, len(whole) // 40)]:
        path.write_bytes(whole[:place] + bytes(64) + whole[place + 64 :])
        try:
            assert content(read_saved(path)) == expected
        except mm.InputError as error:
            assert "damaged" in str(error)
            refused.append(place)
    assert refused[:4] == places


@pytest.mark.parametrize(
    "change", [lambda attrs: attrs.update(stan_code="model { }"), lambda attrs: attrs.pop("sha256")]
)
def test_a_new_file_must_match_its_checksum(change):
    mm.load(RELEASED / "poisson.nc").save("fit.nc")
    with h5netcdf.File("fit.nc", "a") as file:
        change(file["pystan_mm"].attrs)
    with pytest.raises(mm.InputError, match="checksum"):
        mm.load("fit.nc")


def test_a_compressed_copy_with_a_further_group_still_opens():
    import xarray

    (fit := mm.load(RELEASED / "poisson.nc")).save("fit.nc")
    tree = xarray.load_datatree("fit.nc", engine="h5netcdf")
    tree["notes"] = xarray.Dataset({"text": ("line", ["mine"])})
    packing = {"/posterior": {"rate": {"zlib": True, "shuffle": True, "fletcher32": True}}}
    tree.to_netcdf("small.nc", engine="h5netcdf", encoding=packing)
    assert mm.load("small.nc").idata.posterior.equals(fit.idata.posterior)


def external_storage(group, values):
    values.tofile("private")
    group.create_dataset("rate", values.shape, float, external=[("private", 0, values.nbytes)])


def external_link(group, values):
    group["rate"] = h5py.ExternalLink(copy("poisson.nc", "private.nc").name, "posterior/rate")


def virtual(group, values):
    layout = h5py.VirtualLayout(values.shape, float)
    source = copy("poisson.nc", "private.nc").name
    layout[...] = h5py.VirtualSource(source, "posterior/rate", values.shape)
    group.create_virtual_dataset("rate", layout)


@pytest.mark.parametrize("make", [external_storage, external_link, virtual])
def test_no_other_file_is_read(make):
    with pytest.raises(mm.InputError, match="points elsewhere for 'rate'"):
        mm.load(with_rate(make))


def test_a_saved_model_cannot_name_a_table_to_read():
    Path("private.csv").write_text("time,secret\n0,1\n50,2\n")
    term = {"terms": [{"kind": "Covariates", "arguments": {"table": "private.csv"}}]}
    with h5netcdf.File(copy("poisson.nc"), "a") as file:
        header = json.loads(file["pystan_mm"].attrs["header"])
        header["model"]["arguments"]["mapping"]["rate"] = term
        file["pystan_mm"].attrs["header"] = json.dumps(header)
    with pytest.raises(mm.InputError) as caught:
        mm.load("poisson.nc")
    assert "secret" not in str(caught.value)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"states": 10**9}, "not a whole"),
        ({"states": 2}, "not a whole"),
        ({"class": "Grid", "shape": [2, 1]}, "not a whole"),
        ({"class": "Grid", "shape": [4000, 4000], "states": 4000**2}, LIMIT_VARIABLE),
    ],
)
def test_a_map_that_declares_other_states_than_it_holds(change, message):
    with h5netcdf.File(copy("hmm.nc"), "a") as file:
        header = json.loads(file["pystan_mm"].attrs["header"])
        header["model"] |= change
        file["pystan_mm"].attrs["header"] = json.dumps(header)
    with pytest.raises(mm.InputError, match=message):
        mm.load("hmm.nc")


def overfull_chunk(group, values):
    array = group.create_dataset("rate", values.shape, float, chunks=values.shape, compression=1)
    array.id.write_direct_chunk((0, 0, 0), zlib.compress(bytes(10**6)))


def plug_in(group, values):
    group.create_dataset("rate", data=values, compression="lzf")


def ragged(group, values):
    group["rate"], group["other"] = values, values[:, :1]


@pytest.mark.parametrize("make", [overfull_chunk, plug_in, ragged])
def test_arrays_that_no_fit_has(make):
    with pytest.raises(mm.InputError, match="not a whole pystan_mm fit"):
        mm.load(with_rate(make))


def test_the_limit_can_be_raised_and_spares_a_file_that_is_not_packed(monkeypatch):
    def packed(group, values):
        group.create_dataset("rate", data=values)
        group.create_dataset("zeros", (*values.shape[:2], 10**4), float, compression=1)

    monkeypatch.setenv(LIMIT_VARIABLE, "1e-6")
    assert mm.load(RELEASED / "poisson.nc").model == mm.Poisson()
    with pytest.raises(mm.InputError, match=LIMIT_VARIABLE):
        mm.load(path := with_rate(packed))
    monkeypatch.setenv(LIMIT_VARIABLE, "0.1")
    assert "zeros" in mm.load(path).idata.posterior


@pytest.mark.skipif(sys.platform != "linux", reason="caps the address space")
def test_small_files_that_declare_gigabytes_are_refused_under_a_cap_on_memory():
    with_rate(lambda group, _: group.create_dataset("rate", (4, 10**9, 1), float), "shape.nc")
    tiny = {"shape": (1, 10**7, 1), "dtype": "f8", "chunks": (1, 1, 1)}
    with_rate(lambda group, _: group.create_dataset("rate", **tiny), "chunks.nc")
    heading = io.BytesIO()
    facts = {"descr": "<f8", "fortran_order": False, "shape": (10**9,)}
    np.lib.format.write_array_header_1_0(heading, facts)
    for name in ("header.npz", "member.npz"):
        with zipfile.ZipFile(name, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("particles.npy", heading.getvalue())
            if name == "member.npz":
                archive.infolist()[0].file_size += 8 * 10**9
    script = """if True:
        import resource, sys, h5py, psutil, pystan_mm as mm, pystan_mm.pomp
        cap = psutil.Process().memory_info().vms + 300 * 10**6
        resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
        for name in sys.argv[1:]:
            try:
                (mm.load if name.endswith(".nc") else mm.pomp.Filter.load)(name)
            except mm.InputError as error:
                print(error)
    """
    command = [sys.executable, "-c", script, "shape.nc", "chunks.nc", "header.npz", "member.npz"]
    environment = os.environ | {"PYTHONPATH": str(RELEASED.parents[2]), LIMIT_VARIABLE: ""}
    done = subprocess.run(command, capture_output=True, text=True, env=environment)
    assert done.stdout.count("more than the limit of 1 GB") == 4, done.stdout + done.stderr


def test_damage_anywhere_in_a_filter_is_refused_or_changes_nothing():
    whole, path = (RELEASED / "filter.npz").read_bytes(), Path("filter.npz")
    expected, refused = mm.pomp.Filter.load(RELEASED / path), 0
    for place in [*range(0, 200, 7), *range(200, len(whole), 500), *range(-260, -1)]:
        damaged = bytearray(whole)
        damaged[place] ^= 0x55
        path.write_bytes(damaged)
        try:
            found = mm.pomp.Filter.load(path)
        except mm.InputError:
            refused += 1
        else:
            assert repr(found) == repr(expected)
            np.testing.assert_array_equal(found._system.rows, expected._system.rows)
    assert refused > 100


@pytest.mark.parametrize(
    ("kind", "name"), [("filter", "particles"), ("checkpoint", "chain_0"), ("checkpoint", "root")]
)
@pytest.mark.parametrize("is_missing", [True, False])
def test_a_state_with_a_missing_or_misshapen_array(kind, name, is_missing):
    header, arrays = read_snapshot(RELEASED / f"{kind}.npz", kind)
    values = arrays.pop(name)
    write_snapshot(
        "state.npz", kind, header, arrays | ({} if is_missing else {name: values[:, :1]})
    )
    with pytest.raises(mm.InputError, match=f"not a whole pystan_mm {kind}"):
        if kind == "filter":
            mm.pomp.Filter.load("state.npz")
        else:
            mm.pomp.Gaussian().fit(SERIES, **PMMH, draws=5, checkpoint="state.npz")
