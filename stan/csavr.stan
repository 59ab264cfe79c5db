/*
 * CSAVR: a cohort model of HIV fitted to diagnoses, deaths, PLHIV, ART and CD4.
 * Equation numbers are those of the supplement to Mahiane et al. 2019. See docs/csavr.md.
 */
functions {
  #include functions/priors.stan
  #include functions/effects.stan
  #include functions/observation.stan
  #include functions/incidence.stan
  #include functions/diagnosis.stan
  #include functions/exponential_step.stan
  #include functions/cohorts.stan
  #include functions/art.stan

  /** Each year, or the last if that is earlier. */
  array[] int capped(array[] int year, int last) {
    array[size(year)] int earlier;
    for (i in 1 : size(year)) {
      earlier[i] = min(year[i], last);
    }
    return earlier;
  }
}
data {
  #include csavr/population_data.stan

  // Incidence: 0 given, 1 single logistic, 2 double logistic, 3 segmented, 4 r-logistic, 5 spline
  int<lower=0, upper=5> curve;
  vector<lower=0>[n_years * steps] given_incidence;
  real<lower=0> max_incidence; // of the segmented curve
  // Data fix the r-logistic epidemic's later size, not its seed. So log_iota_raw may stand for the
  // seed grown over this many steps, which straightens the posterior and has a Jacobian of one.
  int<lower=0, upper=n_years * steps> n_sheared;
  int<lower=0> n_spline;
  vector[n_years * steps] growth_basis;
  matrix[n_years * steps, n_spline] spline_basis;
  matrix[n_spline, n_spline] spline_rotation; // see functions/effects.stan
  vector<lower=0>[n_spline] spline_precision;
  vector[n_spline] spline_shift;
  int<lower=0> n_ratio; // effects of sex and age on incidence
  array[n_years] matrix[n_cohorts, n_ratio] ratio_basis;

  // Diagnosis
  int<lower=1, upper=n_years> ramp_start; // the first year with diagnoses
  int<lower=0, upper=1> has_testing; // that does not depend on illness
  vector[n_years] trend_basis; // years from the middle of the data
  int<lower=0> n_drift;
  matrix[n_years, n_drift] drift_basis;
  vector<lower=0>[n_years] known_shock;
  int<lower=0> n_shock;
  array[n_years] int<lower=0, upper=n_shock> shock_of_year;

  // AIDS mortality of the diagnosed in the era of ART
  int<lower=0> n_care;
  matrix[n_years, n_care] care_basis;

  // Registered deaths for each AIDS death, where no completeness is declared for them
  int<lower=0, upper=1> has_registration;
  int<lower=0> n_registration;
  matrix[n_years, n_registration] registration_basis;

  // Observations after n_data_years are predicted, and not fitted.
  // Counts. Streams: 1 diagnoses, 2 AIDS deaths, 3 PLHIV at mid-year, 4 on ART at 31 December
  int<lower=0> n_counts;
  array[n_counts] int<lower=1, upper=4> count_stream;
  array[n_counts] int<lower=1, upper=n_years> count_year;
  vector<lower=0>[n_counts] count;
  int<lower=0, upper=1> stratified; // some diagnoses or deaths are by sex or age
  matrix[n_counts * stratified, n_cohorts] count_cohorts; // each cohort's share in the count
  vector<lower=0>[n_counts] known_completeness;
  int<lower=0> n_completeness;
  array[n_counts] int<lower=0, upper=n_completeness> completeness_of_count;
  vector<lower=0>[n_years] known_death_completeness; // the same by year, for the outputs
  array[n_years] int<lower=0, upper=n_completeness> completeness_of_deaths;

  // CD4 at diagnosis: means, and counts at 500+, 350-499, 200-349 and below 200
  int<lower=0> n_means;
  array[n_means] int<lower=1, upper=n_years> mean_year;
  vector<lower=0>[n_means] mean_cd4;
  vector<lower=0>[n_means] mean_cd4_n;
  int<lower=0> n_banded;
  array[n_banded] int<lower=1, upper=n_years> band_year;
  matrix<lower=0>[n_banded, 4] band_count;
  array[n_banded] int<lower=0> band_total;

  int<lower=0, upper=1> overdispersed;
  int<lower=0, upper=3> objective; // 0 posterior, 1 likelihood (23), 2 chi-squared (24), 3 prior

  // See functions/priors.stan. The parameters of the other curves are fixed.
  vector[5] prior_log_c, prior_log_alpha, prior_log_beta, prior_log_onset, prior_loglog_a,
            prior_loglog_b;
  vector[5] prior_a0, prior_b0, prior_first_curvature, prior_curvature, prior_knot_logit;
  vector[5] prior_r0, prior_r_inf, prior_t_mid, prior_log_iota;
  vector[5] prior_log_level, prior_growth, prior_log_roughness;
  vector[5] prior_log_z1, prior_log_z2, prior_logit_testing, prior_diagnosis_trend, prior_log_drift_sd,
            prior_log_testing_sex_ratio, prior_epsilon, prior_coverage_change;
  vector[5] prior_log_progression, prior_log_mortality, prior_log_care_sd;
  vector[5] prior_log_registration, prior_log_registration_sd;
  vector[5] prior_log_cv_diagnoses, prior_log_cv_aids_deaths, prior_log_cv_plhiv,
            prior_log_cv_on_art, prior_log_cv_cd4_bands, prior_log_cd4_shape;
  array[n_shock] vector[5] prior_shock;
  array[n_completeness] vector[5] prior_completeness;
}
transformed data {
  #include csavr/indices.stan

  vector[n_years * steps] time = first_year
                                 + tau * (linspaced_vector(n_years * steps, 1, n_years * steps) - 0.5);
  int n_ramp = n_years - ramp_start + 1;
  vector[n_ramp] ramp_time = linspaced_vector(n_ramp, 1, n_ramp) - 0.5;
  matrix[n_ramp, ramp_terms(n_ramp)] ramp_weight = ramp_weights(ramp_time, ramp_terms(n_ramp));
  int first_diagnosed_year = ramp_start; // entrants and arrivals may be diagnosed before it
  int has_art_counts = n_counts > 0 && max(count_stream) == 4;
  array[n_years] int has_plhiv = rep_array(0, n_years);
  array[n_years] int shock_index;
  for (y in 1 : n_years) {
    shock_index[y] = shock_of_year[y] + 1;
    if (has_entrants[y] || has_arrivals[y] || art_rule[y * steps] > 0) {
      first_diagnosed_year = min(first_diagnosed_year, y);
    }
  }
  array[n_counts] int completeness_index, registration_index;
  for (i in 1 : n_counts) {
    registration_index[i] = count_stream[i] == 2 ? count_year[i] + 1 : 1;
    completeness_index[i] = completeness_of_count[i] + 1;
    if (count_stream[i] == 3) {
      has_plhiv[min(count_year[i], n_data_years)] = 1;
    }
  }
  vector[n_counts] count_is_fitted = up_to(count_year, n_data_years);
  vector[n_means] mean_is_fitted = up_to(mean_year, n_data_years);
  vector[n_banded] band_is_fitted = up_to(band_year, n_data_years);
  array[n_means] int fitted_mean_year = capped(mean_year, n_data_years);
  array[n_banded] int fitted_band_year = capped(band_year, n_data_years);
  real typical_mortality = 0.03; // of the undiagnosed; it only sets the scale of logit_testing
  matrix[7, 4] band_of_cd4 = [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 1, 0],
                              [0, 0, 0, 1], [0, 0, 0, 1], [0, 0, 0, 1]];
}
parameters {
  vector[n_free(prior_log_c, 1)] log_c_raw;
  vector[n_free(prior_log_alpha, 1)] log_alpha_raw;
  vector[n_free(prior_log_beta, 1)] log_beta_raw;
  vector[n_free(prior_log_onset, 1)] log_onset_raw;
  vector[n_free(prior_loglog_a, 1)] loglog_a_raw;
  vector[n_free(prior_loglog_b, 1)] loglog_b_raw;
  vector[n_free(prior_a0, 1)] a0_raw;
  vector[n_free(prior_b0, 1)] b0_raw;
  vector[n_free(prior_first_curvature, 1)] first_curvature_raw;
  vector[n_free(prior_curvature, 3)] curvature_raw;
  vector[n_free(prior_knot_logit, 3)] knot_logit_raw;
  vector[n_free(prior_r0, 1)] r0_raw;
  vector[n_free(prior_r_inf, 1)] r_inf_raw;
  vector[n_free(prior_t_mid, 1)] t_mid_raw;
  vector[n_free(prior_log_iota, 1)] log_iota_raw;
  vector[n_free(prior_log_level, 1)] log_level_raw;
  vector[n_free(prior_growth, 1)] growth_raw;
  vector[n_free(prior_log_roughness, 1)] log_roughness_raw;
  vector[n_spline] spline_raw;
  vector[n_ratio] ratio_raw;
  vector[n_free(prior_log_z1, 1)] log_z1_raw;
  vector[n_free(prior_log_z2, 1)] log_z2_raw;
  vector[n_free(prior_logit_testing, 1)] logit_testing_raw;
  vector[n_free(prior_diagnosis_trend, 1)] diagnosis_trend_raw;
  vector[n_free(prior_log_drift_sd, 1)] log_drift_sd_raw;
  vector[n_drift] drift_raw;
  vector[n_free(prior_log_testing_sex_ratio, 1)] log_testing_sex_ratio_raw;
  vector[n_shock] shock_raw;
  vector[n_free(prior_epsilon, 1)] epsilon_raw;
  vector[n_free(prior_coverage_change, 1)] coverage_change_raw;
  vector[n_free(prior_log_progression, 1)] log_progression_raw;
  vector[n_free(prior_log_mortality, 1)] log_mortality_raw;
  vector[n_free(prior_log_care_sd, 1)] log_care_sd_raw;
  vector[n_care] care_raw;
  vector[n_free(prior_log_registration, 1)] log_registration_raw;
  vector[n_free(prior_log_registration_sd, 1)] log_registration_sd_raw;
  vector[n_registration] registration_raw;
  vector[n_free(prior_log_cv_diagnoses, 1)] log_cv_diagnoses_raw;
  vector[n_free(prior_log_cv_aids_deaths, 1)] log_cv_aids_deaths_raw;
  vector[n_free(prior_log_cv_plhiv, 1)] log_cv_plhiv_raw;
  vector[n_free(prior_log_cv_on_art, 1)] log_cv_on_art_raw;
  vector[n_free(prior_log_cv_cd4_bands, 1)] log_cv_cd4_bands_raw;
  vector[n_free(prior_log_cd4_shape, 1)] log_cd4_shape_raw;
  vector[n_completeness] completeness_raw;
}
transformed parameters {
  // Single and double logistic, (15)-(18)
  real log_c = prior_value(log_c_raw, prior_log_c);
  real log_alpha = prior_value(log_alpha_raw, prior_log_alpha); // also of the r-logistic
  real log_beta = prior_value(log_beta_raw, prior_log_beta);
  real log_onset = prior_value(log_onset_raw, prior_log_onset); // log(t0 - 1970)
  real loglog_a = prior_value(loglog_a_raw, prior_loglog_a); // log(-log(a))
  real loglog_b = prior_value(loglog_b_raw, prior_loglog_b);
  // Segmented polynomial, (19)-(20)
  real a0 = prior_value(a0_raw, prior_a0);
  real b0 = prior_value(b0_raw, prior_b0);
  real first_curvature = prior_value(first_curvature_raw, prior_first_curvature);
  vector[3] curvature = prior_values(curvature_raw, prior_curvature, 3);
  vector[3] knot_logit = prior_values(knot_logit_raw, prior_knot_logit, 3);
  // r-logistic, (21)-(22)
  real r0 = prior_value(r0_raw, prior_r0);
  real r_inf = prior_value(r_inf_raw, prior_r_inf);
  real t_mid = prior_value(t_mid_raw, prior_t_mid);
  vector[n_free(prior_log_iota, 1)] log_iota_unsheared = log_iota_raw;
  if (n_sheared > 0) {
    log_iota_unsheared -= tau * sum(r_logistic(time[1 : n_sheared], r0, r_inf, exp(log_alpha), t_mid));
  }
  real log_iota = prior_value(log_iota_unsheared, prior_log_iota);
  // Penalised log spline
  real log_level = prior_value(log_level_raw, prior_log_level);
  real growth = prior_value(growth_raw, prior_growth);
  real log_roughness = prior_value(log_roughness_raw, prior_log_roughness);
  vector[n_spline] spline = effect_values(spline_raw, exp(log_roughness), spline_rotation,
                                          spline_precision, spline_shift);
  // Diagnosis and ART
  real log_z1 = prior_value(log_z1_raw, prior_log_z1);
  real log_z2 = prior_value(log_z2_raw, prior_log_z2);
  real logit_testing = prior_value(logit_testing_raw, prior_logit_testing);
  real diagnosis_trend = prior_value(diagnosis_trend_raw, prior_diagnosis_trend);
  real log_drift_sd = prior_value(log_drift_sd_raw, prior_log_drift_sd);
  real log_testing_sex_ratio = prior_value(log_testing_sex_ratio_raw, prior_log_testing_sex_ratio);
  vector[n_shock] shock = each_prior_value(shock_raw, prior_shock);
  real epsilon = prior_value(epsilon_raw, prior_epsilon);
  real coverage_change = prior_value(coverage_change_raw, prior_coverage_change);
  // Multipliers of the natural history
  real log_progression = prior_value(log_progression_raw, prior_log_progression);
  real log_mortality = prior_value(log_mortality_raw, prior_log_mortality);
  real log_care_sd = prior_value(log_care_sd_raw, prior_log_care_sd);
  // Observation
  real log_registration = prior_value(log_registration_raw, prior_log_registration);
  real log_registration_sd = prior_value(log_registration_sd_raw, prior_log_registration_sd);
  real log_cv_diagnoses = prior_value(log_cv_diagnoses_raw, prior_log_cv_diagnoses);
  real log_cv_aids_deaths = prior_value(log_cv_aids_deaths_raw, prior_log_cv_aids_deaths);
  real log_cv_plhiv = prior_value(log_cv_plhiv_raw, prior_log_cv_plhiv);
  real log_cv_on_art = prior_value(log_cv_on_art_raw, prior_log_cv_on_art);
  real log_cv_cd4_bands = prior_value(log_cv_cd4_bands_raw, prior_log_cv_cd4_bands);
  real log_cd4_shape = prior_value(log_cd4_shape_raw, prior_log_cd4_shape);
  vector[n_completeness] completeness = each_prior_value(completeness_raw, prior_completeness);
}
model {
  if (objective == 0 || objective == 3) {
    log_c_raw ~ prior(prior_log_c);
    log_alpha_raw ~ prior(prior_log_alpha);
    log_beta_raw ~ prior(prior_log_beta);
    log_onset_raw ~ prior(prior_log_onset);
    loglog_a_raw ~ prior(prior_loglog_a);
    loglog_b_raw ~ prior(prior_loglog_b);
    a0_raw ~ prior(prior_a0);
    b0_raw ~ prior(prior_b0);
    first_curvature_raw ~ prior(prior_first_curvature);
    curvature_raw ~ prior(prior_curvature);
    knot_logit_raw ~ prior(prior_knot_logit);
    r0_raw ~ prior(prior_r0);
    r_inf_raw ~ prior(prior_r_inf);
    t_mid_raw ~ prior(prior_t_mid);
    log_iota_unsheared ~ prior(prior_log_iota);
    log_level_raw ~ prior(prior_log_level);
    growth_raw ~ prior(prior_growth);
    log_roughness_raw ~ prior(prior_log_roughness);
    spline ~ effect(exp(log_roughness), spline_precision);
    ratio_raw ~ std_normal();
    log_z1_raw ~ prior(prior_log_z1);
    log_z2_raw ~ prior(prior_log_z2);
    logit_testing_raw ~ prior(prior_logit_testing);
    diagnosis_trend_raw ~ prior(prior_diagnosis_trend);
    log_drift_sd_raw ~ prior(prior_log_drift_sd);
    drift_raw ~ std_normal();
    log_testing_sex_ratio_raw ~ prior(prior_log_testing_sex_ratio);
    shock_raw ~ each_prior(prior_shock);
    epsilon_raw ~ prior(prior_epsilon);
    coverage_change_raw ~ prior(prior_coverage_change);
    log_progression_raw ~ prior(prior_log_progression);
    log_mortality_raw ~ prior(prior_log_mortality);
    log_care_sd_raw ~ prior(prior_log_care_sd);
    care_raw ~ std_normal();
    log_registration_raw ~ prior(prior_log_registration);
    log_registration_sd_raw ~ prior(prior_log_registration_sd);
    registration_raw ~ std_normal();
    log_cv_diagnoses_raw ~ prior(prior_log_cv_diagnoses);
    log_cv_aids_deaths_raw ~ prior(prior_log_cv_aids_deaths);
    log_cv_plhiv_raw ~ prior(prior_log_cv_plhiv);
    log_cv_on_art_raw ~ prior(prior_log_cv_on_art);
    log_cv_cd4_bands_raw ~ prior(prior_log_cv_cd4_bands);
    log_cd4_shape_raw ~ prior(prior_log_cd4_shape);
    completeness_raw ~ each_prior(prior_completeness);
  }
  if (objective != 3) {
    int horizon = n_data_years;
    int reporting = 0;
    #include csavr/dynamics.stan
    #include csavr/likelihood.stan

    if (objective == 2) {
      count_terms = -0.5 * square(count - mu_count) ./ fmax(count, 1);
    }
    target += sum(count_is_fitted .* count_terms) + sum(mean_is_fitted .* mean_terms)
              + sum(band_is_fitted .* band_terms);
  }
}
generated quantities {
  vector[n_years] infections, incidence, plhiv, prevalence, diagnoses, aids_deaths, undiagnosed,
                  proportion_diagnosed, on_art, art_coverage, mean_cd4_at_diagnosis,
                  time_to_diagnosis, incidence_15_49, prevalence_15_49, plhiv_year_end,
                  on_art_year_end, other_deaths, net_inflow, registered_aids_deaths,
                  death_registration, mortality_in_care;
  matrix[n_years, n_sexes] infections_by_sex, plhiv_by_sex, diagnoses_by_sex, aids_deaths_by_sex;
  vector[n_counts] count_expected, count_predicted, count_log_lik;
  vector[n_means] mean_cd4_expected, mean_cd4_predicted, mean_cd4_log_lik;
  matrix[n_banded, 4] band_expected, band_predicted;
  vector[n_banded] band_log_lik;
  {
    int horizon = n_years;
    int reporting = 1;
    #include csavr/dynamics.stan
    #include csavr/likelihood.stan
    #include csavr/outputs.stan
  }
}
