// Eqs. 1-6. Rates are times the step. What no likelihood needs is computed only if `reporting`.
vector[2 * n + 1] hazard;
if (paper_hazard) {
  hazard = tau * (beta_basis * append_row(beta_first, beta_later));
} else {
  hazard = tau * exp(log_level + growth * growth_basis + spline_basis * spline);
}

// Eq. 1. Its entrants alpha(t) are those who would keep a population without HIV at the given size,
// so only the number of susceptibles lost to infection needs to be followed.
vector[n] force = (hazard[starts] + 4 * hazard[middles] + hazard[ends]) / 6;
vector[n] mean_population = 0.5 * (head(population, n) + tail(population, n));
vector[n] lost = linear_recurrence(exp(-force - tau * background_mortality),
                                   -expm1(-force) .* (mean_population * exp(-0.5 * tau * background_mortality)));
vector[n] susceptible = mean_population - lost + 0.5 * changes(lost);
vector[n] infected = force .* susceptible;
vector[n] infected_rise = (hazard[ends] - hazard[starts]) .* susceptible;

vector[n_years] effort = known_shock;
if (n_shock > 0) {
  effort .*= append_row(1, shock)[shock_index];
}
array[n_stages] vector[n] rho;
if (paper_diagnosis) {
  vector[n] trend = rep_vector(tau, n); // sigma(t)
  if (trend_rate > 0) {
    trend = tau * inv_logit(trend_rate * (time - (first_year + trend_span * t50)));
  }
  for (j in 1 : 5) {
    rho[j] = (omega * stage_score[j] + rho5) * trend;
  }
} else {
  vector[n_years] common = rep_vector(log_diagnosis + log(tau), n_years);
  if (n_drift > 0) {
    common += diagnosis_trend * trend_basis + drift_basis * drift;
  }
  matrix[n_years, 3] contrasts = rep_matrix(stage_effect', n_years);
  if (n_stage_drift > 0) {
    contrasts += stage_drift_basis
                 * to_matrix(exp(log_stage_drift_sd) * stage_drift_raw, n_stage_drift, 3);
  }
  matrix[n_years, 5] yearly = diagnosable .* exp(rep_matrix(common, 5) + contrasts * contrast);
  for (j in 1 : 5) {
    rho[j] = yearly[year_of, j];
  }
}
for (j in 1 : n_stages - 1) {
  rho[j] .*= effort[year_of];
}
if (n_stages == 6) {
  rho[6] = rep_vector(tau * aids_diagnosis_rate, n);
}

vector[n_stages] gamma = tau * exit_rate;
gamma[2 : n_stages - 1] = exp(log_progression) * gamma[2 : n_stages - 1];
gamma[n_stages] = exp(log_mortality) * gamma[n_stages];

// Three copies of the chain: the undiagnosed; everyone, as if there were no diagnosis and no ART;
// and the years since infection, summed over the undiagnosed.
array[n_stages] vector[n] stock, mean_stock, change, everyone, everyone_change, waited, waited_change;
vector[n] waited_by_diagnosed = rep_vector(0, n);
matrix[n_years, n_stages] stage_diagnoses;
for (j in 1 : n_stages) {
  real from_acute = j == 1 || j == 6 ? 0 : gamma[1] * entry[j - 1];
  real from_above = j <= 2 ? 0 : gamma[j - 1];
  vector[n] leaving = rho[j] + (gamma[j] + tau * background_mortality);
  vector[n] entering = j == 1 ? infected : inflow(mean_stock, j, from_acute, from_above);
  stock[j] = stage_stock(leaving, entering,
                         j == 1 ? infected_rise : inflow(change, j, from_acute, from_above));
  change[j] = changes(stock[j]);
  mean_stock[j] = stage_mean(leaving, entering, change[j]);
  stage_diagnoses[ : , j] = by_year(rho[j] .* mean_stock[j], steps);

  if (j < 6 && n_stages == 6 && (reporting || has_aids_cases)) {
    vector[n] untested = rep_vector(gamma[j] + tau * background_mortality, n);
    vector[n] joining = j == 1 ? infected : inflow(everyone, j, from_acute, from_above);
    everyone_change[j] = changes(stage_stock(untested, joining,
                                             j == 1 ? infected_rise
                                             : inflow(everyone_change, j, from_acute, from_above)));
    everyone[j] = stage_mean(untested, joining, everyone_change[j]);
  }
  if (reporting) {
    vector[n] ageing = tau * mean_stock[j];
    vector[n] ageing_rise = tau * change[j];
    if (j > 1) {
      ageing += inflow(waited, j, from_acute, from_above);
      ageing_rise += inflow(waited_change, j, from_acute, from_above);
    }
    waited_change[j] = changes(stage_stock(leaving, ageing, ageing_rise));
    waited[j] = stage_mean(leaving, ageing, waited_change[j]);
    waited_by_diagnosed += rho[j] .* waited[j];
  }
}

// Diagnosis in the last stage is diagnosis with AIDS, and death there a diagnosis after death.
vector[n_years] without_aids = stage_diagnoses[ : , 1 : n_stages - 1] * rep_vector(1, n_stages - 1);
vector[n_years] with_aids = stage_diagnoses[ : , n_stages];
vector[n_years] after_death = by_year(gamma[n_stages] * mean_stock[n_stages], steps);
vector[n_years] all_aids = with_aids;
if (n_stages == 6 && (reporting || has_aids_cases)) { // add those who were diagnosed earlier
  all_aids += by_year(gamma[5] * (everyone[5] - mean_stock[5]), steps);
}
