# %% [markdown]
# # Borrowing strength across districts
#
# A survey finds very few recent infections in any one district, often none. The spatial model
# learns how much districts differ, and so lets each lean on the others and on its own history.
# These twelve districts are simulated.

# %%
import matplotlib.pyplot as plt
import numpy as np

import csvr_stan as cs
import simulated_map
from common import OUT

tables, simulation = simulated_map.simulate(4, 3, seed=2)
fit = cs.Spatial(tables, **simulated_map.YEARS).laplace(engine="embedded", progress=False)

# %% [markdown]
# A district's own estimate is recent * prevalence / (1 - prevalence) over the test's 130-day window.

# %%
survey = tables["surveys"].query("year == 2016").pivot(index="area_id", columns="indicator")
recent, prevalence = survey["estimate", "recency"], survey["estimate", "prevalence"]
alone = 100 * recent * prevalence / (1 - prevalence) / (130 / 365)
then = {"year": 2016, "area_id": alone.index.to_numpy()}
truth = 100 * simulation.prior["incidence"].sel(then).values[0, 0]
draws = 100 * fit.posterior["incidence"].sel(then)
lower, median, upper = draws.quantile([0.025, 0.5, 0.975], ["chain", "draw"]).values
print(f"Mean error alone: {np.abs(alone - truth).mean():.2f} per 100 person-years")
print(f"Mean error of the model: {np.abs(median - truth).mean():.2f}")

figure, axes = plt.subplots(figsize=(6, 4.5), layout="constrained")
axes.axline((0, 0), slope=1, color="grey", ls="--", label="no error")
axes.plot(truth, alone, "x", color="C1", label="the district's survey alone")
axes.errorbar(
    truth, median, [median - lower, upper - median], fmt="o", label="the model, 95% interval"
)
axes.set(xlabel="simulated true incidence in 2016, per 100 person-years", ylabel="estimate")
axes.legend()
figure.savefig(OUT / "lesson_5.png")

# %% [markdown]
# The price is shrinkage: a district that truly differs from all the others is pulled towards them,
# unless its own data are strong.
