from tests import surface


def test_the_public_names_signatures_and_flags_are_the_pinned_ones():
    pinned = surface.PINNED.read_text(encoding="utf-8").splitlines()
    current = surface.pinned_text().splitlines()
    lost = [line for line in pinned if line not in current]
    assert not lost, "Programs may rely on these. They can only gain optional arguments."
    assert current == pinned, "New names are promised for good. If so meant, run `make reference`."


def test_every_public_name_has_a_docstring():
    assert surface.undocumented() == []


def test_the_table_of_refused_combinations_is_current():
    page = surface.MODELS.read_text(encoding="utf-8")
    assert page == surface.models_text(), "Run `make reference`."
