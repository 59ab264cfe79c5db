"""The cohort model run forward on four Spectrum files, beside the results that they store."""

import csvr_stan as cs

for name in (
    "Netherlands2017.PJNZ",
    "demo_mwi2019.PJNZ",
    "mwi-example.pjnz",
    "france_default.PJNZ",
):
    country = cs.read_spectrum(cs.datasets.fetch(f"spectrum/{name}"))
    ours = cs.project(country).pivot(index="year", columns="indicator", values="median")
    stored = country.data.sel(year=ours.index).sum(["sex", "age"])
    plhiv = (ours["plhiv"] / stored["spectrum_plhiv"].values - 1)[
        stored["spectrum_plhiv"].values > 1000
    ]
    deaths = ours["aids_deaths"].sum() / float(stored["spectrum_aids_deaths"].sum()) - 1
    print(f"{name}, {country.version}: PLHIV within {plhiv.abs().max():.1%}, deaths {deaths:+.1%}")
