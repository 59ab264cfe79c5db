import contextlib
import zipfile

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from spectrum_files import YEARS, blocks, dp_text, write_pjnz, yearly

import csvr_stan as cs
from csvr_stan.io import limits
from csvr_stan.io.pjnz import Projection
from csvr_stan.io.source import Source
from csvr_stan.io.spectrum import country_of
from csvr_stan.io.spectrum_surveillance import surveillance_of


def test_the_dutch_file_gives_its_published_totals(real):
    country = cs.read_spectrum(real("spectrum/Netherlands2017.PJNZ"))
    totals = country.data.sum(["sex", "age"])
    assert totals["spectrum_plhiv"].sel(year=[1990, 2000, 2015]).round().values.tolist() == [
        7436,
        11709,
        22936,
    ]
    assert totals["spectrum_aids_deaths"].sel(year=[1990, 1995]).round().values.tolist() == [
        309,
        561,
    ]
    assert country.data["art_count"].sel(year=2015).sum() == 17753
    assert (country.data["art_coverage"].sel(year=2016) == 0.8).all()
    assert not country.calendar_years and not country.incidence_15_49


def test_zero_is_missing_in_old_files(real):
    ours = cs.read_surveillance(real("spectrum/Netherlands2017.PJNZ")).totals()
    printed = cs.read_surveillance(real("netherlands/surveillance.csv")).totals()
    assert ours["diagnoses"].dropna().equals(printed["diagnoses"].dropna())
    assert ours["aids_deaths"].min() > 0


def test_a_file_without_surveillance_says_so(real):
    with pytest.raises(cs.InputError, match="no data that this model fits"):
        cs.Csavr(real("spectrum/france_default.PJNZ"))


def test_arrays_land_on_the_right_labels(tmp_path):
    data = cs.read_spectrum(write_pjnz(tmp_path / "país 1.pjnz", member="folder/a.dp")).data
    assert data["population"].sel(year=2000, sex="male", age=40) == 30_040
    assert data["incidence"][0] == pytest.approx(2e-4)  # the row that IncidenceOptions selects
    assert data["art_count"].sel(year=2014, sex="male") == 1900
    assert np.isnan(data["art_count"].sel(year=2015)).all() and data["art_coverage"][-1, 0] == 0.7


@pytest.mark.parametrize(
    "cells, calendar",
    [
        (["6,13"], False),
        (["6", "13"], False),
        (["6.19 Beta 7"], False),
        (["6.2"], True),
        (["6.43 Beta 11"], True),
    ],
)
def test_versions_are_decimals(tmp_path, cells, calendar):
    path = write_pjnz(tmp_path / "a.PJNZ", blocks(ValidVers_MV=[cells]))
    assert cs.read_spectrum(path).calendar_years == calendar


@pytest.mark.parametrize("encoding", ["utf-16", "cp1252"])
def test_other_locales_read_the_same(tmp_path, encoding):
    french = dp_text(blocks(), ";").replace(".", ",").replace("A description", "Épidémie")
    found = cs.read_spectrum(write_pjnz(tmp_path / "b.PJNZ", french, encoding=encoding))
    xr.testing.assert_identical(found.data, cs.read_spectrum(write_pjnz(tmp_path / "a.PJNZ")).data)


def test_the_selected_source_of_deaths_and_all_strata_are_read(tmp_path):
    def rows(*values):  # each is followed by a row that Spectrum does not use
        return yearly(*[x for value in values for x in (value, 77)])

    content = blocks(
        CSAVRInputAIDSDeathsSource_MV=[[1]],
        CSAVRInputAIDSDeaths_MV2=rows(10, 0, 30),
        CSAVRInputAIDSDeathsBySex_MV2=rows(1, 2, 3, 4, 5, 6),
        CSAVRInputAIDSDeathsBySexAge_MV2=yearly(*range(48)),
        CSAVRInputCD4DistAtDiag_MV=yearly(1, 2, 3, 4),
    )
    data = cs.read_surveillance(write_pjnz(tmp_path / "a.PJNZ", content))
    found = data.table.query("year == 2005").set_index(["sex", "age_group"])
    deaths = found["aids_deaths"]
    assert (deaths["both", "15+"], deaths["male", "15+"], deaths["female", "15+"]) == (0, 3, 4)
    assert (deaths["male", "15-19"], deaths["female", "50+"]) == (16, 31)
    assert found.loc[("both", "15+"), ["cd4_under_200", "cd4_500_plus"]].tolist() == [1, 4]
    assert np.isnan(data.totals().loc[1999, "diagnoses"]) and "source 2" in data.notices[0]


def test_all_problems_are_reported_with_their_places(tmp_path):
    content = blocks(
        BigPop_MV3=None, BigPop_MV9=[[1]], HIVSexRatio_MV=[[1, "x"]], HAARTBySex_MV=None
    )
    with pytest.raises(cs.InputError) as error:
        cs.read_spectrum(write_pjnz(tmp_path / "a.PJNZ", content))
    first, second, third = error.value.problems
    assert "<BigPop MV9>" in first and "does not know" in first
    assert "Invented.DP, line" in second and "column 5" in second and "'x'" in second
    assert "<HAARTBySex> is missing" in third


def test_damaged_and_oversized_archives_are_refused(tmp_path, monkeypatch):
    whole = write_pjnz(tmp_path / "a.PJNZ").read_bytes()
    (tmp_path / "cut.PJNZ").write_bytes(whole[: len(whole) // 2])
    with pytest.raises(cs.InputError, match=r"cut\.PJNZ.*truncated"):
        cs.read_spectrum(tmp_path / "cut.PJNZ")
    with zipfile.ZipFile(tmp_path / "other.PJNZ", "w") as archive:
        archive.writestr("a.txt", "a")
    with pytest.raises(cs.InputError, match=r"one \.DP member"):
        cs.read_spectrum(tmp_path / "other.PJNZ")
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 10_000)
    with pytest.raises(cs.InputError, match="unpacked, is over the limit"):
        cs.read_spectrum(tmp_path / "a.PJNZ")


@given(arrays(float, (3, len(YEARS)), elements=st.floats(0, 1e9)), st.sampled_from(",;\t"))
def test_any_block_reads_back(values, delimiter):
    content = {"FirstYear MV2": [[1970]], "FinalYear MV2": [[2020]], "Any MV": values}
    projection = Projection(Source("a.DP", dp_text(content, delimiter).encode()))
    np.testing.assert_array_equal(projection.matrix("Any", 3), values)


LINES = dp_text(blocks()).splitlines()
JUNK = st.sampled_from(
    ["", "-1", "0", "1e999", "nan", "99", "<End>", '"', "<BigPop MV3>", "\0", "é"]
)


def fuzz(edits):
    lines = [line.split(",") for line in LINES]
    for line, cell, text in edits:
        lines[line][min(cell, len(lines[line]) - 1)] = text
    with contextlib.suppress(cs.InputError):
        projection = Projection(Source("a.DP", "\n".join(map(",".join, lines)).encode()))
        surveillance_of(projection)
        assert np.isfinite(country_of(projection).data["population"]).all()


SHORT_LINES = [i for i, line in enumerate(LINES) if len(line) < 40]
EDITS = st.lists(
    st.tuples(
        st.sampled_from(SHORT_LINES) | st.integers(0, len(LINES) - 1), st.integers(0, 5), JUNK
    ),
    max_size=4,
)


@given(EDITS)
def test_fuzzed_files_end_only_in_our_errors(edits):
    fuzz(edits)


@pytest.mark.slow
@settings(max_examples=3000)
@given(EDITS)
def test_a_long_fuzzing_run(edits):
    fuzz(edits)


def test_a_thousands_separator_is_not_taken_for_a_decimal_mark(tmp_path):
    content = blocks(HIVSexRatio_MV=[["1,250"] * 100])
    with pytest.raises(cs.InputError, match=r"<HIVSexRatio> needs a number.*'1,250'"):
        cs.read_spectrum(write_pjnz(tmp_path / "a.PJNZ", content))
