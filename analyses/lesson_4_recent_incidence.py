# %% [markdown]
# # Why recent incidence is uncertain
#
# Most of last year's infections have not been diagnosed yet. Fit the bundled simulated country as
# it would have been fitted after 2005 and after 2012, and watch the estimate for 2005.

# %%
import matplotlib.pyplot as plt

import csvr_stan as cs
from common import OUT

truth = cs.datasets.example_truth().query("indicator == 'infections' and year <= 2012")
figure, axes = plt.subplots(figsize=(8, 4.5), layout="constrained")
axes.plot(truth["year"], truth["median"], "k--", label="simulated truth")
for last in (2005, 2012):
    model = cs.Csavr(cs.datasets.example(), last_data_year=last)
    fit = model.sample(engine="embedded", progress=False)
    rows = fit.estimates().query("indicator == 'infections'").set_index("year")
    axes.plot(rows["median"], label=f"data to {last}: median and 95% interval")
    axes.fill_between(rows.index, rows["lower"], rows["upper"], alpha=0.25)
    print(f"2005, with data to {last}: {rows['lower'][2005]:.0f} to {rows['upper'][2005]:.0f}")
axes.set(ylabel="infections a year", ylim=0)
axes.legend()
figure.savefig(OUT / "lesson_4.png")

# %% [markdown]
# Each band fans out over its last few years, where it is mostly the earlier trend carried on.
# Later diagnoses narrow it. So report the latest year with its interval, and expect it to be revised.
