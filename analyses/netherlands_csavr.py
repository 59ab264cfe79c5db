"""CSAVR on the Dutch data, beside the ECDC model's estimates that the Spectrum file stores.

The table of Eaton et al. 2018 is used if CSVR_STAN_DATA has it; otherwise the Spectrum file's own
surveillance data, which have fewer years of deaths.
"""

import csvr_stan as cs
from common import OUT

spectrum = cs.datasets.fetch("spectrum/Netherlands2017.PJNZ")
try:
    data = cs.read_surveillance(cs.datasets.fetch("netherlands/surveillance.csv"))
except cs.InputError:
    print("The table of Eaton et al. 2018 was not found, so these are the Spectrum file's data.")
    data = cs.read_surveillance(spectrum)
country = cs.read_spectrum(spectrum)

fit = cs.Csavr(data, country).sample(seed=1, engine="embedded")
print(fit, fit.diagnostics, fit.summary().round(3), sep="\n\n")

rows = fit.observations()
print(
    f"\nInside their 95% predictions: {rows['observed'].between(rows['lower'], rows['upper']).mean():.0%}"
)
ecdc = country.data["ecdc_infections"].sel(year=slice(1980, 2015))
ratio = fit.posterior["infections"].median(["chain", "draw"]) / ecdc
print("Infections over ECDC's:", ratio.sel(year=slice(2003, 2012)).to_series().round(2).to_dict())

fit.plot().savefig(OUT / "netherlands_csavr.png", dpi=100)
cs.compare(fit, country).plot().savefig(OUT / "netherlands_compared.png", dpi=150)
