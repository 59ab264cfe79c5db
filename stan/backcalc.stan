/*
 * Back-calculation of HIV infections from case reports, after Vesga et al. 2014.
 * Stages: acute infection, four of CD4, and optionally AIDS. See docs/backcalc.md.
 */
functions {
  #include functions/priors.stan
  #include functions/effects.stan
  #include functions/observation.stan
  #include functions/stages.stan
}
data {
  int first_year;
  int<lower=1> n_years;
  int<lower=1, upper=n_years> n_data_years; // later observations are predicted, and not fitted
  int<lower=2> steps; // a year; even
  vector<lower=0>[n_years * steps + 1] population; // at the ends of steps

  // Natural history, per year
  int<lower=5, upper=6> n_stages;
  vector<lower=0>[n_stages] exit_rate; // gamma; the last stage is left by death
  simplex[4] entry; // epsilon: the CD4 stage that follows acute infection
  real<lower=0> background_mortality; // delta
  real<lower=0> aids_diagnosis_rate; // of a sixth stage

  // The hazard s(t), at the ends and the middles of steps: a log spline, or the paper's spline
  int<lower=0, upper=1> paper_hazard;
  int<lower=0> n_spline;
  vector[2 * n_years * steps + 1] growth_basis;
  matrix[2 * n_years * steps + 1, n_spline] spline_basis;
  matrix[n_spline, n_spline] spline_rotation; // see functions/effects.stan
  vector<lower=0>[n_spline] spline_precision;
  vector[n_spline] spline_shift;
  int<lower=0> n_later; // coefficients after the sixth
  matrix[2 * n_years * steps + 1, paper_hazard * (3 + n_later)] beta_basis; // from the fourth on

  // Diagnosis rates rho_j(t): log-linear, or the paper's
  int<lower=0, upper=1> paper_diagnosis;
  matrix<lower=0, upper=1>[n_years, 5] diagnosable;
  vector[n_years] trend_basis; // years from the middle of the data
  int<lower=0> n_drift;
  matrix[n_years, n_drift] drift_basis;
  matrix[n_drift, n_drift] drift_rotation;
  vector<lower=0>[n_drift] drift_precision;
  vector[n_drift] drift_shift;
  int<lower=0> n_stage_drift;
  matrix[n_years, n_stage_drift] stage_drift_basis;
  vector<lower=0>[n_years] known_shock; // multiplies the rates before AIDS
  int<lower=0> n_shock;
  array[n_years] int<lower=0, upper=n_shock> shock_of_year;
  vector[5] stage_score; // m T_j
  real<lower=0> trend_rate; // r; zero makes sigma(t) one
  real<lower=0> trend_span; // the years for which t50 = 1 stands

  // Counts. Streams: 1 all diagnoses, 2 without AIDS, 3 with AIDS, 4 after death, 5 all AIDS cases
  int<lower=0> n_counts;
  array[n_counts] int<lower=1, upper=5> count_stream;
  array[n_counts] int<lower=1, upper=n_years> count_year;
  vector<lower=0>[n_counts] count;
  vector<lower=0>[n_counts] known_completeness;
  int<lower=0> n_completeness;
  array[n_counts] int<lower=0, upper=n_completeness> completeness_of_count;
  // Where a part is a reported total less the other part: that part's row, and otherwise 0
  array[n_counts] int<lower=0, upper=n_counts> remainder_of;

  // Diagnoses by CD4 band, among those with a count
  int<lower=0> n_banded;
  int<lower=3, upper=4> n_bands;
  matrix<lower=0, upper=1>[n_stages, n_bands] band_of_stage;
  array[n_banded] int<lower=1, upper=n_years> band_year;
  matrix<lower=0>[n_banded, n_bands] band_count;
  array[n_banded] int<lower=0> band_total;

  int<lower=0, upper=1> overdispersed;
  int<lower=0, upper=3> objective; // 0 posterior, 3 prior

  // See functions/priors.stan. Parameters that are not in use are fixed.
  vector[5] prior_log_level, prior_growth, prior_log_roughness, prior_beta_first, prior_tau2;
  vector[5] prior_log_diagnosis, prior_stage_effect, prior_diagnosis_trend, prior_log_drift_sd,
            prior_log_stage_drift_sd;
  vector[5] prior_rho5, prior_omega, prior_t50;
  vector[5] prior_log_progression, prior_log_mortality;
  vector[5] prior_log_cv_diagnoses, prior_log_cv_hiv_diagnoses, prior_log_cv_aids_diagnoses,
            prior_log_cv_postmortem_diagnoses, prior_log_cv_aids_cases, prior_log_cv_cd4_bands;
  array[n_shock] vector[5] prior_shock;
  array[n_completeness] vector[5] prior_completeness;
}
transformed data {
  int n = n_years * steps;
  real tau = 1.0 / steps;
  vector[n] time = first_year + tau * (linspaced_vector(n, 1, n) - 0.5);
  array[n] int year_of, starts, middles, ends;
  for (t in 1 : n) {
    year_of[t] = (t - 1) %/% steps + 1;
    starts[t] = 2 * t - 1;
    middles[t] = 2 * t;
    ends[t] = 2 * t + 1;
  }
  array[n_years] int mid_year;
  for (y in 1 : n_years) {
    mid_year[y] = (y - 1) * steps + steps %/% 2;
  }
  array[n_years] int shock_index;
  for (y in 1 : n_years) {
    shock_index[y] = shock_of_year[y] + 1;
  }
  array[n_counts] int count_at, completeness_index, other_part;
  for (i in 1 : n_counts) {
    count_at[i] = (remainder_of[i] ? 0 : count_stream[i] - 1) * n_years + count_year[i];
    completeness_index[i] = completeness_of_count[i] + 1;
    other_part[i] = remainder_of[i] + 1;
  }
  vector[n_counts] count_is_fitted = up_to(count_year, n_data_years);
  vector[n_banded] band_is_fitted = up_to(band_year, n_data_years);
  int has_aids_cases = n_counts > 0 && max(count_stream) == 5;
  // Orthonormal contrasts between the four CD4 stages. Acute infection goes with the first.
  matrix[3, 5] contrast = diag_pre_multiply(inv_sqrt([20, 4, 20]'),
                                            [[-3, -3, -1, 1, 3], [1, 1, -1, -1, 1], [-1, -1, 3, -3, 1]]);
}
parameters {
  vector[n_free(prior_log_level, 1)] log_level_raw;
  vector[n_free(prior_growth, 1)] growth_raw;
  vector[n_free(prior_log_roughness, 1)] log_roughness_raw;
  vector[n_spline] spline_raw;
  vector[n_free(prior_beta_first, 3)] beta_first_raw;
  vector[n_later] beta_later_raw;
  vector[n_free(prior_tau2, 1)] tau2_raw;
  vector[n_free(prior_log_diagnosis, 1)] log_diagnosis_raw;
  vector[n_free(prior_stage_effect, 3)] stage_effect_raw;
  vector[n_free(prior_diagnosis_trend, 1)] diagnosis_trend_raw;
  vector[n_free(prior_log_drift_sd, 1)] log_drift_sd_raw;
  vector[n_drift] drift_raw;
  vector[n_free(prior_log_stage_drift_sd, 1)] log_stage_drift_sd_raw;
  vector[3 * n_stage_drift] stage_drift_raw;
  vector[n_shock] shock_raw;
  vector[n_free(prior_rho5, 1)] rho5_raw;
  vector[n_free(prior_omega, 1)] omega_raw;
  vector[n_free(prior_t50, 1)] t50_raw;
  vector[n_free(prior_log_progression, 1)] log_progression_raw;
  vector[n_free(prior_log_mortality, 1)] log_mortality_raw;
  vector[n_free(prior_log_cv_diagnoses, 1)] log_cv_diagnoses_raw;
  vector[n_free(prior_log_cv_hiv_diagnoses, 1)] log_cv_hiv_diagnoses_raw;
  vector[n_free(prior_log_cv_aids_diagnoses, 1)] log_cv_aids_diagnoses_raw;
  vector[n_free(prior_log_cv_postmortem_diagnoses, 1)] log_cv_postmortem_diagnoses_raw;
  vector[n_free(prior_log_cv_aids_cases, 1)] log_cv_aids_cases_raw;
  vector[n_free(prior_log_cv_cd4_bands, 1)] log_cv_cd4_bands_raw;
  vector[n_completeness] completeness_raw;
}
transformed parameters {
  // The log spline
  real log_level = prior_value(log_level_raw, prior_log_level);
  real growth = prior_value(growth_raw, prior_growth);
  real log_roughness = prior_value(log_roughness_raw, prior_log_roughness);
  vector[n_spline] spline = effect_values(spline_raw, exp(log_roughness), spline_rotation,
                                          spline_precision, spline_shift);
  // The paper's spline. Its first three coefficients are zero, and none may be negative.
  vector[3] beta_first = prior_values(beta_first_raw, prior_beta_first, 3);
  vector[n_later] beta_later = log1p_exp(beta_later_raw);
  real tau2 = prior_value(tau2_raw, prior_tau2);
  // Log-linear diagnosis rates
  real log_diagnosis = prior_value(log_diagnosis_raw, prior_log_diagnosis);
  vector[3] stage_effect = prior_values(stage_effect_raw, prior_stage_effect, 3);
  real diagnosis_trend = prior_value(diagnosis_trend_raw, prior_diagnosis_trend);
  real log_drift_sd = prior_value(log_drift_sd_raw, prior_log_drift_sd);
  vector[n_drift] drift = effect_values(drift_raw, exp(log_drift_sd), drift_rotation,
                                        drift_precision, drift_shift);
  real log_stage_drift_sd = prior_value(log_stage_drift_sd_raw, prior_log_stage_drift_sd);
  vector[n_shock] shock = each_prior_value(shock_raw, prior_shock);
  // The paper's diagnosis rates
  real rho5 = prior_value(rho5_raw, prior_rho5);
  real omega = prior_value(omega_raw, prior_omega);
  real t50 = prior_value(t50_raw, prior_t50);
  // Multipliers of the natural history
  real log_progression = prior_value(log_progression_raw, prior_log_progression);
  real log_mortality = prior_value(log_mortality_raw, prior_log_mortality);
  // Observation
  real log_cv_diagnoses = prior_value(log_cv_diagnoses_raw, prior_log_cv_diagnoses);
  real log_cv_hiv_diagnoses = prior_value(log_cv_hiv_diagnoses_raw, prior_log_cv_hiv_diagnoses);
  real log_cv_aids_diagnoses = prior_value(log_cv_aids_diagnoses_raw, prior_log_cv_aids_diagnoses);
  real log_cv_postmortem_diagnoses = prior_value(log_cv_postmortem_diagnoses_raw,
                                                 prior_log_cv_postmortem_diagnoses);
  real log_cv_aids_cases = prior_value(log_cv_aids_cases_raw, prior_log_cv_aids_cases);
  real log_cv_cd4_bands = prior_value(log_cv_cd4_bands_raw, prior_log_cv_cd4_bands);
  vector[n_completeness] completeness = each_prior_value(completeness_raw, prior_completeness);
}
model {
  log_level_raw ~ prior(prior_log_level);
  growth_raw ~ prior(prior_growth);
  log_roughness_raw ~ prior(prior_log_roughness);
  spline ~ effect(exp(log_roughness), spline_precision);
  beta_first_raw ~ prior(prior_beta_first);
  tau2_raw ~ prior(prior_tau2);
  if (n_later > 0) { // second differences, and the Jacobian
    vector[3 + n_later] beta = append_row(beta_first, beta_later);
    target += normal_lpdf(beta_later | 2 * segment(beta, 3, n_later) - segment(beta, 2, n_later),
                          sqrt(tau2))
              + sum(log_inv_logit(beta_later_raw));
  }
  log_diagnosis_raw ~ prior(prior_log_diagnosis);
  stage_effect_raw ~ prior(prior_stage_effect);
  diagnosis_trend_raw ~ prior(prior_diagnosis_trend);
  log_drift_sd_raw ~ prior(prior_log_drift_sd);
  drift ~ effect(exp(log_drift_sd), drift_precision);
  log_stage_drift_sd_raw ~ prior(prior_log_stage_drift_sd);
  stage_drift_raw ~ std_normal();
  shock_raw ~ each_prior(prior_shock);
  rho5_raw ~ prior(prior_rho5);
  omega_raw ~ prior(prior_omega);
  t50_raw ~ prior(prior_t50);
  log_progression_raw ~ prior(prior_log_progression);
  log_mortality_raw ~ prior(prior_log_mortality);
  log_cv_diagnoses_raw ~ prior(prior_log_cv_diagnoses);
  log_cv_hiv_diagnoses_raw ~ prior(prior_log_cv_hiv_diagnoses);
  log_cv_aids_diagnoses_raw ~ prior(prior_log_cv_aids_diagnoses);
  log_cv_postmortem_diagnoses_raw ~ prior(prior_log_cv_postmortem_diagnoses);
  log_cv_aids_cases_raw ~ prior(prior_log_cv_aids_cases);
  log_cv_cd4_bands_raw ~ prior(prior_log_cv_cd4_bands);
  completeness_raw ~ each_prior(prior_completeness);
  if (objective != 3) {
    int reporting = 0;
    #include backcalc/dynamics.stan
    #include backcalc/likelihood.stan

    target += sum(count_is_fitted .* count_terms) + sum(band_is_fitted .* band_terms);
  }
}
generated quantities {
  vector[n_years] infections, incidence, undiagnosed, time_to_diagnosis, diagnoses, hiv_diagnoses,
                  aids_diagnoses, postmortem_diagnoses, aids_cases;
  matrix[n_years, n_stages] undiagnosed_by_stage, diagnosis_rate;
  vector[n_counts] count_expected, count_predicted, count_log_lik;
  matrix[n_banded, n_bands] band_expected, band_predicted;
  vector[n_banded] band_log_lik;
  {
    int reporting = 1;
    #include backcalc/dynamics.stan
    #include backcalc/likelihood.stan

    infections = by_year(infected, steps);
    incidence = infections ./ (tau * by_year(susceptible, steps));
    hiv_diagnoses = without_aids;
    aids_diagnoses = with_aids;
    diagnoses = without_aids + with_aids;
    postmortem_diagnoses = after_death;
    aids_cases = all_aids;
    for (j in 1 : n_stages) {
      undiagnosed_by_stage[ : , j] = stock[j][mid_year];
      diagnosis_rate[ : , j] = by_year(rho[j], steps); // rho is per step
    }
    undiagnosed = undiagnosed_by_stage * rep_vector(1, n_stages);
    time_to_diagnosis = by_year(waited_by_diagnosed, steps) ./ diagnoses;
    #include national/predictions.stan
  }
}
