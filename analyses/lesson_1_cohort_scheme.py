# %% [markdown]
# # The cohort scheme, and its error against the step
#
# CSAVR follows each birth cohort through susceptible, undiagnosed, diagnosed and treated. Within a
# step the rates are constant, and people flow by integrals of exponentials. Mahiane et al. 2019 do
# those integrals by Simpson's rule; they also have a closed form. Here is one simulated cohort.

# %%
import matplotlib.pyplot as plt
import numpy as np

import csvr_stan as cs
from common import OUT


def incidence(year: np.ndarray) -> np.ndarray:
    return 0.01 * np.exp(-(((year - 1992) / 8) ** 2))


fine = cs.birth_cohort(incidence, years=30, steps_per_year=32)
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for state in ("undiagnosed", "diagnosed", "treated"):
    left.plot(fine["time"], 100 * fine[state], label=state)
left.set(title="Men born in 1965 (simulated)", ylabel="% of the cohort")
left.legend()

# %% [markdown]
# Now take fewer steps, and measure the largest error at the ends of years in the diagnosed but
# untreated, who leave fastest and so are the hardest to get right.

# %%
steps = [1, 2, 4, 8]
exact = fine["diagnosed"].values[31::32]
for scheme, style in (("exact", "o-"), ("simpson", "x--")):
    runs = [cs.birth_cohort(incidence, years=30, steps_per_year=n, scheme=scheme) for n in steps]
    yearly = [run["diagnosed"].values[n - 1 :: n] for run, n in zip(runs, steps, strict=True)]
    errors = 100 * np.abs(np.array(yearly) - exact).max(axis=1) / exact.max()
    print(f"{scheme:8}", errors.round(3))
    right.loglog(steps, errors, style, label=scheme)
right.set(title="Error against 32 steps a year", xlabel="steps a year", ylabel="% of the peak")
right.set_xticks(steps, steps)
right.set_xticks([], minor=True)
right.legend()
figure.savefig(OUT / "lesson_1.png")

# %% [markdown]
# Halving the step cuts the error about fourfold, and the two schemes differ little: the step matters
# more than the rule. A fit pays for every step in every gradient, so the default is two a year.
# Refit with `steps_per_year=4` to check your own case.
