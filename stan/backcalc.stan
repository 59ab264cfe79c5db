/*
 * Back-calculation of HIV infections from case reports, after Vesga et al. 2014. See docs/backcalc.md.
 * The paper's own forms are the folders curves/b_spline and diagnosis/logistic.
 */
functions {
  #include functions/priors.stan
  #include functions/effects.stan
  #include functions/observation.stan
  #include functions/incidence.stan
  #include functions/diagnosis.stan
  #include functions/stages.stan
  #include functions/stage_model.stan
}
data {
  #include data/years.stan
  #include data/reports.stan
  #include curves/spline/data.stan
  #include diagnosis/log_linear/data.stan
  int<lower=0, upper=1> in_full; // whether the model block has every total, for a likelihood of your own
  vector<lower=0>[n_years * steps + 1] population; // at the ends of steps

  // Natural history, per year. Stages: acute infection, four of CD4, and optionally AIDS
  int<lower=5, upper=6> n_stages;
  vector<lower=0>[n_stages] exit_rate;
  simplex[4] entry;
  real<lower=0> background_mortality, aids_diagnosis_rate;
  int<lower=0, upper=n_stages> n_initial;
  vector<lower=0>[n_initial] initial; // the undiagnosed at the start: none, their total, or by stage
  vector[5] prior_log_progression, prior_log_mortality; // see functions/priors.stan

  matrix<lower=0, upper=1>[n_stages, n_bands] band_of_stage;
  // Where a count is a reported total less the other part: that part's row, and otherwise 0
  array[n_counts] int<lower=0, upper=n_counts> remainder_of;
}
transformed data {
  int n_steps = n_years * steps;
  array[n_steps] int year_of_step, middles = of_steps(n_steps, 2);
  for (t in 1 : n_steps) {
    year_of_step[t] = (t - 1) %/% steps + 1;
  }
  vector[n_steps] mean_population = 0.5 * (head(population, n_steps) + tail(population, n_steps));
  array[n_counts] int count_at, other_part;
  for (i in 1 : n_counts) {
    count_at[i] = ((remainder_of[i] ? DIAGNOSES() : count_stream[i]) - 1) * n_years + count_year[i];
    other_part[i] = remainder_of[i] + 1;
  }
  int has_aids_cases = n_counts > 0 && max(count_stream) == AIDS_CASES();
}
parameters {
  #include curves/spline/parameters.stan
  #include diagnosis/log_linear/parameters.stan
  vector[n_shock] shock_raw;
  vector[n_free(prior_log_progression, 1)] log_progression_raw;
  vector[n_free(prior_log_mortality, 1)] log_mortality_raw;
  vector[n_each_free(prior_log_cv)] log_cv_raw;
  vector[n_free(prior_log_cv_cd4_bands, 1)] log_cv_cd4_bands_raw;
  vector[n_completeness] completeness_raw;
}
transformed parameters {
  #include curves/spline/rates.stan

  #include diagnosis/log_linear/rates.stan
  vector[n_shock] shock = with_each_prior_lp(shock_raw, prior_shock);
  matrix[n_steps, n_stages] rho = shocked_rates(
    testing_rate, factors(known_shock, shock, shock_of_year)[year_of_step], n_stages, aids_diagnosis_rate);

  // Natural history: multipliers of CD4 decline, and of death in the last stage
  real log_progression = with_prior_lp(log_progression_raw, prior_log_progression);
  real log_mortality = with_prior_lp(log_mortality_raw, prior_log_mortality);
  vector[n_stages] gamma = exit_rate
    .* exp(append_row(append_row(0, rep_vector(log_progression, n_stages - 2)), log_mortality));

  // Reporting
  vector[n_completeness] completeness = with_each_prior_lp(completeness_raw, prior_completeness);
  vector[n_counts] reported_share = factors(known_completeness, completeness, completeness_of_count);
  vector[n_streams] log_cv = with_each_prior_lp(log_cv_raw, prior_log_cv);
  real log_cv_cd4_bands = with_prior_lp(log_cv_cd4_bands_raw, prior_log_cv_cd4_bands);
  real band_size = size_of_cv([log_cv_cd4_bands]')[1];
}
model {
  matrix[n_years, YEARS_WAITED() + 2 * n_stages] totals = project_stages(
    steps, in_full, has_aids_cases, hazard, rho, gamma, entry, background_mortality, mean_population, initial);

  // The likelihood of the observations up to n_data_years
  if (n_counts > 0) {
    target += up_to(count_year, n_data_years)
              .* poisson_or_negative_binomial_terms(count, reported_counts(totals, reported_share, count_at, other_part),
                                                    size_of_cv(log_cv)[count_stream], overdispersed);
  }
  if (n_banded > 0) {
    target += up_to(band_year, n_data_years)
              .* composition_terms(band_count, row_shares(diagnoses_by_stage(totals)[band_year] * band_of_stage),
                                   band_size, overdispersed);
  }
}
generated quantities {
  // Flows over each year, and stocks at its middle
  vector[n_years] infections, incidence, undiagnosed, time_to_diagnosis, diagnoses, hiv_diagnoses,
                  aids_diagnoses, postmortem_diagnoses, aids_cases;
  matrix[n_years, n_stages] undiagnosed_by_stage, diagnosis_rate;
  vector[n_counts] count_expected, count_predicted, count_log_lik;
  matrix[n_banded, n_bands] band_expected, band_predicted;
  vector[n_banded] band_log_lik;
  {
    matrix[n_years, YEARS_WAITED() + 2 * n_stages] totals = project_stages(
      steps, 1, 1, hazard, rho, gamma, entry, background_mortality, mean_population, initial);

    infections = totals[ : , INFECTIONS()];
    incidence = infections ./ totals[ : , SUSCEPTIBLE()];
    diagnoses = totals[ : , DIAGNOSES()];
    hiv_diagnoses = totals[ : , HIV_DIAGNOSES()];
    aids_diagnoses = totals[ : , AIDS_DIAGNOSES()];
    postmortem_diagnoses = totals[ : , POSTMORTEM_DIAGNOSES()];
    aids_cases = totals[ : , AIDS_CASES()];
    time_to_diagnosis = totals[ : , YEARS_WAITED()] ./ diagnoses;
    undiagnosed_by_stage = undiagnosed_in_stages(totals);
    undiagnosed = undiagnosed_by_stage * rep_vector(1, n_stages);
    for (j in 1 : n_stages) {
      diagnosis_rate[ : , j] = by_year(rho[ : , j], steps) / steps;
    }

    if (n_counts > 0) {
      vector[n_counts] count_size = size_of_cv(log_cv)[count_stream];
      count_expected = reported_counts(totals, reported_share, count_at, other_part);
      count_log_lik = poisson_or_negative_binomial_terms(count, count_expected, count_size, overdispersed);
      count_predicted = counts_rng(count_expected, count_size, overdispersed);
    }
    if (n_banded > 0) {
      matrix[n_banded, n_bands] band_share = diagnoses_by_stage(totals)[band_year] * band_of_stage;
      band_share = row_shares(band_share);
      band_expected = diag_pre_multiply(band_count * rep_vector(1, n_bands), band_share);
      band_log_lik = composition_terms(band_count, band_share, band_size, overdispersed);
      band_predicted = composition_rng(band_total, band_share, band_size, overdispersed);
    }
  }
}
