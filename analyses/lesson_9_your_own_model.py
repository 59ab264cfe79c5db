# %% [markdown]
# # A small model of your own, from our projection function
#
# `project_stages()` takes a hazard and diagnosis rates, and gives yearly totals. Here it is the whole
# dynamics of a model with three parameters: a hazard that changes exponentially, and one diagnosis
# rate. The data are simulated. The program runs on the embedded engine; cmdstanpy takes the same
# include path as `stanc_options={"include-paths": ...}`.

# %%
import numpy as np
import stanli

import csvr_stan as cs

code = """
functions {
  #include functions/stages.stan
  #include functions/stage_model.stan
}
data {
  int years;
  array[years] int diagnoses;
  int<lower=0, upper=1> fitting;
}
transformed data {
  int steps = 2, n = years * steps;
  vector[2 * n + 1] time = linspaced_vector(2 * n + 1, -years, 0); // ends and middles of steps
  vector[5] gamma = inv([0.24, 6.37, 2.86, 3.54, 2.3]'); // from the mean stay in each stage
  vector[4] entry = [0.58, 0.23, 0.16, 0.03]';
  vector[n] adults = rep_vector(5e6, n);
}
parameters {
  real log_hazard, growth, log_rate;
}
transformed parameters {
  matrix[years, 18] totals = project_stages(steps, 1, 0, exp(log_hazard + growth * time),
                                            rep_matrix(exp(log_rate), n, 5), gamma, entry, 0.005, adults,
                                            rep_vector(0, 0)); // nobody is infected at the start
}
model {
  log_hazard ~ normal(-9, 1);
  growth ~ normal(0, 0.1);
  log_rate ~ normal(-1.5, 0.5);
  if (fitting) {
    diagnoses ~ poisson(totals[ : , DIAGNOSES()]);
  }
}
"""
years, truth = 25, {"log_hazard": -8.5, "growth": 0.03, "log_rate": -1.2}
program = stanli.stan_to_mir(code, include_paths=cs.stan_directory())

# %% Simulate reports from the same function, and fit them.
blank = {"years": years, "diagnoses": [0] * years, "fitting": 0}
values = stanli.bridgestan_model(mir=program, data=blank).param_constrain(
    np.array(list(truth.values())), include_tp=True
)
reports = np.random.default_rng(1).poisson(values[len(truth) :][:years])  # the first column
model = stanli.Model(mir=program, data=blank | {"diagnoses": reports, "fitting": 1})
fit = model.sample(chains=2, warmup=500, samples=500, seed=1, refresh=0)
for name, value in truth.items():
    lower, upper = np.quantile(fit[name], [0.025, 0.975])
    print(f"{name:10} truth {value:7.3f}, 95% interval {lower:7.3f} to {upper:7.3f}")

# %% [markdown]
# The rate of diagnosis is learnt only from the first years, while the undiagnosed pile up. A real
# series seldom shows those, which is why our models lean on CD4 counts or on a prior.
# `project_cohorts()` and `project_regions()` are the other two models' dynamics.
