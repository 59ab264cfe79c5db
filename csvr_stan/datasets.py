"""Example data: a simulated country that ships with the package, and public real files."""

import os
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from csvr_stan.errors import InputError, unknown
from csvr_stan.files import cache_directory, expanded
from csvr_stan.io.series import Surveillance
from csvr_stan.io.surveillance import read_surveillance

_BUNDLED = Path(__file__).parent / "data"
_HOST = "https://raw.githubusercontent.com/"
_EPPASM = "mrc-ide/eppasm/72ff33dbdf8aca7552717a47aac7d5dc5c523e6f/"
_NAOMI = "mrc-ide/naomi/dc9b7dc2a8a32d5f1db576819aaaed79eae7cabd/"
_LEAPFROG = "hivtools/leapfrog/1a8f00ceada4e5224b2f1fbd3bc0500d34568605/"
_SPECTRUM_UTILS = "rlglaubius/SpectrumUtils/42d26d60fd466bc4bd1a5404268d711f893f784a/"
_ECDC = "nextpagesoft/hivModelling/6c246d6db1f6b5650c38ff0c779324a1a191ea6c/"

# name: (the folder it is published in, its SHA-256)
_PUBLIC = {
    "spectrum/Netherlands2017.PJNZ": (
        _EPPASM + "inst/extdata/testpjnz",
        "1ec929a1cc115003360c69c6211bb236fb75282a70acfeb6669da571252e97e7",
    ),
    "spectrum/france_default.PJNZ": (
        _LEAPFROG + "leapfrogr/inst/pjnz",
        "8d6018eb012e57255cf00d6394e221360df50bd4c37abcaac23b539388da5c50",
    ),
    "spectrum/demo_mwi2019.PJNZ": (
        _NAOMI + "inst/extdata",
        "5ef32dd0f29a7edec33c41f04b288260a420a8149c7c9913d08c696602da7b47",
    ),
    "spectrum/mwi-example.pjnz": (
        _SPECTRUM_UTILS + "tests",
        "46e41aad35fb024cf574fd7283a8f63754c13d568a648c8470dd6132ace27521",
    ),
    "ecdc/Test_1.zip": (
        _ECDC + "inst/TestData",
        "e2d7f04e7fee46c14ba085d74ba62d8c043f28621d137387b9cad36b5e2cfd9c",
    ),
    "ecdc/Test_1_-_Windows_results.csv": (
        _ECDC + "inst/TestData",
        "6543d2357193e592ff962fccd5c354561bc043ee2a825f2ef999ca7575a1b2d8",
    ),
    "ecdc/Test_2.zip": (
        _ECDC + "inst/TestData",
        "105e5a94c9f1cdca568b3b5fc232b25624cbd2c3932ba07d5fce07e95d47f03f",
    ),
    "ecdc/Test_2_-_Windows_results.csv": (
        _ECDC + "inst/TestData",
        "a79bc2bbb06ae646f2ed633c165a9672a4cf2af446abd633ef3f6689f4947df6",
    ),
    "malawi/demo_anc_testing_district28.csv": (
        _NAOMI + "inst/extdata/demo-district28",
        "0eb291de6192345b258c0b636b9cb2963a3e58e2b7bb446f88c6ce0ec7e74618",
    ),
    "malawi/demo_areas_district28.geojson": (
        _NAOMI + "inst/extdata/demo-district28",
        "17327a697772a6535df7c6549b07cec6b05e8596a5f66d6dcb6f3add4975239f",
    ),
    "malawi/demo_art_number_district28.csv": (
        _NAOMI + "inst/extdata/demo-district28",
        "4bb92dad7c3a5065668a6cc2e34c84005e9b08cbbced738be0d8a06435630817",
    ),
    "malawi/demo_population_district28.csv": (
        _NAOMI + "inst/extdata/demo-district28",
        "e1ea78a0089c9c3bfc56dc9acc654ad7bf14a34aca826722c5bfb96668991b0f",
    ),
    "malawi/demo_survey_district28.csv": (
        _NAOMI + "inst/extdata/demo-district28",
        "77ac0e8786f15c1880cce9ba0d468cef7041de850ab91a3e8c89d350ab3ef23d",
    ),
}
# These were taken from documents or from other tools' output, and have no address of their own.
_LOCAL_ONLY = (
    "netherlands/surveillance.csv",
    "reference/eppasm_netherlands.csv",
    "reference/naomi_malawi_indicators.csv",
    "ukhsa/simulated_quarters.csv",
    "ukhsa/stan_fit.csv",
    "malawi/simulated_anc_testing.csv",
    "malawi/simulated_art_number.csv",
)
_RESTRICTED = (
    "malawi",
    "malawi/demo_anc_testing_district28.csv",
    "malawi/demo_art_number_district28.csv",
)
_TERMS = (
    "Malawi's Ministry of Health owns Naomi's ART and ANC files (demo_art_number*, "
    "demo_anc_testing*). Third parties may not analyse or disseminate them without the Ministry's "
    "written approval. The approval given for the naomi package does not cover your use."
)


def example() -> Surveillance:
    """Surveillance data for a country simulated by :class:`csvr_stan.Csavr`. They are not real."""
    name = "simulated-country.csv"
    return replace(read_surveillance(_BUNDLED / name), source=name)


def example_truth() -> pd.DataFrame:
    """The epidemic from which :func:`example` was drawn."""
    return pd.read_csv(_BUNDLED / "simulated-country-truth.csv")


def example_cases() -> pd.DataFrame:
    """Invented records for the diagnoses of :func:`example` since 2005, as reported by the end of 2023."""
    rng, table = np.random.default_rng(1), example().totals().loc[2005:]
    years = np.repeat(table.index, table["diagnoses"].astype(int))
    size, mean_cd4 = len(years), table["mean_cd4"].bfill()[years]

    def days(numbers: np.ndarray) -> pd.TimedeltaIndex:
        return pd.to_timedelta(numbers.astype(int), "D")

    def sometimes(values: np.ndarray, share: float) -> pd.Series:
        return pd.Series(values).where(rng.random(size) < share)

    diagnosed = pd.to_datetime(years.astype(str)) + days(365 * rng.random(size))
    is_msm = rng.random(size) < np.interp(years, [2005, 2023], [0.65, 0.45])
    records = pd.DataFrame(
        {
            "id": [f"invented-{i}" for i in range(size)],
            "diagnosis_date": diagnosed,
            "report_date": diagnosed + days(rng.lognormal(4, 1, size)),
            "sex": sometimes(np.where(is_msm | (rng.random(size) < 0.45), "M", "F"), 0.97),
            "age": (18 + rng.gamma(3, 6, size)).astype(int).clip(max=85),
            "transmission": sometimes(np.where(is_msm, "MSM", "Heterosexual"), 0.85),
            "cd4": sometimes(rng.gamma(2.2, mean_cd4 / 2.2).round(), 0.7),
            "cd4_date": diagnosed + days(rng.exponential(20, size)),
        }
    )
    return records[records["report_date"] < "2024"].reset_index(drop=True)


def names() -> list[str]:
    """What :func:`fetch` takes. docs/data.md gives the sources and licences."""
    return [*_PUBLIC, "malawi", *_LOCAL_ONLY]


def fetch(name: str) -> Path:
    """The path of a real file: from the folder ``CSVR_STAN_DATA``, or downloaded and checked.

    Naomi's ART and ANC files for ``malawi`` may not be analysed or passed on without the written
    approval of their owner, Malawi's Ministry of Health. Fetching them warns of that.
    """
    if name not in names():
        raise InputError(unknown("data set", name, names()))
    if name in _RESTRICTED:
        warnings.warn(_TERMS, stacklevel=2)
    if (folder := os.environ.get("CSVR_STAN_DATA")) and (expanded(folder) / name).exists():
        return expanded(folder) / name
    if name == "malawi":
        paths = [_download(file) for file in _PUBLIC if file.startswith("malawi/")]
        return paths[0].parent
    if name in _LOCAL_ONLY:
        raise InputError(f"{name} cannot be downloaded. Set CSVR_STAN_DATA to a folder that has it")
    return _download(name)


def _download(name: str) -> Path:
    import pooch

    folder, digest = _PUBLIC[name]
    local = cache_directory("data") / name
    url = f"{_HOST}{folder}/{local.name}"
    try:
        return Path(pooch.retrieve(url, f"sha256:{digest}", local.name, local.parent))
    except (OSError, ValueError) as error:
        raise InputError(
            f"{name} could not be downloaded from {url}: {error}. "
            "Without a network, set CSVR_STAN_DATA to a folder that has it"
        ) from None
