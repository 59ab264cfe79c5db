"""Back-calculation on the ECDC HIV Modelling Tool's second test data, beside that tool's results."""

import csvr_stan as cs
from common import OUT

model = cs.Backcalc(cs.datasets.fetch("ecdc/Test_2.zip"), natural_history="ecdc")
fit = model.sample(seed=1, engine="embedded")
comparison = cs.compare(fit, cs.datasets.fetch("ecdc/Test_2_-_Windows_results.csv"))
print(fit, fit.diagnostics, comparison, *comparison.notices, sep="\n\n")

infections = comparison.table.query("indicator == 'infections'")
recent = infections["ratio"][infections["time"].between(2000, 2015)]
print(f"Infections over the tool's, 2000-2014: {recent.min():.2f} to {recent.max():.2f}")
print(f"Summed over all years: {infections['median'].sum() / infections['reference'].sum():.3f}")
comparison.plot().savefig(OUT / "netherlands_backcalc.png", dpi=150)
