/*
 * HIV by region and time, after Wolock et al. 2019, whose equation numbers these are.
 * Stages 1 to 4 are CD4 500+, 350-499, 200-349 and below 200. See docs/spatial.md.
 */
functions {
  #include functions/priors.stan
  #include functions/observation.stan
  #include functions/spatial.stan
}
data {
  int<lower=1> n_regions;
  int<lower=1> n_years;
  int<lower=2> steps; // a year; even
  int<lower=1, upper=n_years * steps> n_data_steps;
  array[n_years * steps + 1] vector<lower=0>[n_regions] population; // at the ends of steps
  int<lower=1> n_groups; // of regions, for reporting
  matrix<lower=0, upper=1>[n_groups, n_regions] in_group;

  // Natural history, per year
  vector<lower=0>[3] progression; // tau
  vector<lower=0>[4] mortality, art_mortality, infectiousness; // mu^I, mu^A, xi
  simplex[4] entry, initial_untreated, initial_treated; // of new infections; b^rho; b^alpha
  real<lower=0, upper=1> art_protection; // omega of (20)
  real<lower=0> dropout; // eta
  vector<lower=0>[n_years] other_exits; // mu^S, and ageing out of the age range

  // Transmission, (20)-(22); bases are at the middles of steps
  int<lower=1> n_slots;
  array[n_regions * n_slots] int<lower=1, upper=n_regions> mixing_source;
  vector<lower=0>[n_regions * n_slots] mixing_weight;
  int<lower=0> n_kappa_national, n_kappa_regional;
  matrix[n_years * steps, n_kappa_national] kappa_national_basis;
  matrix[n_kappa_regional, n_years * steps] kappa_regional_basis;

  // ART initiation, (24)
  int<lower=1> first_art_year; // 1 is the model's first
  array[n_years] row_vector<lower=0>[4] zeta; // times eligibility
  int<lower=0> n_art_national, n_art_regional;
  matrix[n_years, n_art_national] art_national_basis;
  matrix[n_art_regional, n_years] art_regional_basis;

  int<lower=0, upper=1> tied; // the paper's priors on regions' coefficients, which have no level
  int<lower=0, upper=1> several; // there are regional effects
  int<lower=0, upper=1> starts_with_art;

  // Attendance, (8)-(10)
  int<lower=n_regions> n_routes;
  array[n_routes] int<lower=1, upper=n_regions> origin, destination;
  array[n_regions] int<lower=1, upper=n_routes> last_route;
  array[n_routes] int<lower=1, upper=n_routes> by_destination; // the routes in that order
  vector<lower=0>[n_routes] away, home;
  vector[n_regions] log_m_centre;
  int<lower=0, upper=1> estimates_attendance;

  // An observation is a weighted sum of a run of cells. A cell is a region at the end of a step.
  // Surveys: 1 prevalence, 2 ART coverage, 3 recent infection
  int<lower=0> n_surveys, n_survey_cells;
  array[n_surveys] int<lower=1, upper=3> survey_kind;
  array[n_surveys] int<lower=1> survey_last, survey_size;
  array[n_survey_cells] int<lower=1> survey_cell;
  vector<lower=0>[n_survey_cells] survey_weight;
  vector<lower=0>[n_surveys] survey_positive, survey_tested;
  real<lower=0> recency_window, false_recent; // Omega - gamma T, and gamma, of (12)

  int<lower=0> n_anc, n_anc_cells, n_sites;
  array[n_anc] int<lower=1> anc_last, anc_size, anc_site;
  array[n_anc_cells] int<lower=1> anc_cell;
  vector<lower=0>[n_anc_cells] anc_weight;
  vector<lower=0>[n_anc] anc_positive, anc_tested;
  vector[n_anc] anc_decade;
  int<lower=0, upper=1> overdispersed; // survey and ANC results

  int<lower=0> n_art, n_art_cells;
  array[n_art] int<lower=1> art_last;
  array[n_art_cells] int<lower=1> art_cell, art_route;
  vector<lower=0>[n_art_cells] art_weight;
  vector<lower=0>[n_art] art_count;
  vector<lower=0>[n_art] art_older; // patients above the age range, for each one within it
  real<lower=0> art_noise_floor; // a coefficient of variation

  // Coordinates for NUTS, which change its speed and not the result; zero gives the effects
  // themselves. A block's effects are raw * sigma^decentring, in the order of the parameters.
  // Counts are linear in m, so attendance effects may be attendance_centre + log(log1p_exp(raw)).
  vector<lower=0, upper=1>[9] decentring;
  int<lower=0, upper=1> attendance_linear;
  vector[n_regions * attendance_linear] attendance_centre;

  int<lower=0, upper=3> objective; // 0 posterior, 3 prior

  // See functions/priors.stan. Parameters that are not in use are fixed.
  vector[5] prior_log_kappa, prior_log_initiation, prior_initial_prevalence, prior_initial_coverage,
            prior_anc_bias, prior_anc_trend, prior_log_older;
  vector[5] prior_sigma_kappa_national, prior_sigma_kappa_level, prior_sigma_kappa,
            prior_sigma_art_national, prior_sigma_art_level, prior_sigma_art, prior_sigma_prevalence,
            prior_sigma_coverage, prior_sigma_site, prior_sigma_attendance;
  vector[5] prior_log_omega, prior_log_theta, prior_log_anc_correlation, prior_log_clustering;
}
transformed data {
  real h = 1.0 / steps;
  int n_levels = n_regions * several * (1 - tied);
  int has_art = first_art_year <= n_years;

  // People are held by region (rows) and stage. In a step the share h * rate takes each slow exit,
  // which keeps mean stays exact; ART starts among those who remain.
  array[n_years] matrix[4, 4] untreated_moves;
  array[n_years] matrix[n_regions, 4] staying_on_art;
  for (y in 1 : n_years) {
    untreated_moves[y] = diag_matrix(1 - h * (other_exits[y] + mortality + append_row(progression, 0)));
    for (c in 1 : 3) {
      untreated_moves[y][c, c + 1] = h * progression[c];
    }
    staying_on_art[y] = rep_matrix(1 - h * (other_exits[y] + art_mortality' + dropout), n_regions);
  }
  vector[4] all_stages = rep_vector(1, 4);
  vector[4] infectiousness_on_art = (1 - art_protection) * infectiousness;

  // On a small map, a product with the whole matrix is faster than mixed().
  int small_map = n_regions <= 10 * n_slots;
  matrix[n_regions * small_map, n_regions] mixing = rep_matrix(0, n_regions * small_map, n_regions);
  for (i in 1 : n_regions * n_slots * small_map) {
    mixing[(i - 1) % n_regions + 1, mixing_source[i]] += mixing_weight[i];
  }

  vector[n_regions * (n_years * steps + 1)] people;
  for (t in 1 : n_years * steps + 1) {
    people[(t - 1) * n_regions + 1 : t * n_regions] = population[t];
  }
  array[n_years * steps + 1] int is_observed = rep_array(0, n_years * steps + 1);
  for (cell in append_array(append_array(survey_cell, anc_cell), art_cell)) {
    is_observed[(cell - 1) %/% n_regions + 1] = 1;
  }
  vector[n_surveys] is_prevalence, is_coverage, is_recency;
  for (i in 1 : n_surveys) {
    is_prevalence[i] = survey_kind[i] == 1;
    is_coverage[i] = survey_kind[i] == 2;
    is_recency[i] = survey_kind[i] == 3;
  }
}
parameters {
  vector[n_free(prior_log_kappa, 1)] log_kappa_raw;
  vector[n_free(prior_log_initiation, 1)] log_initiation_raw;
  vector[n_free(prior_initial_prevalence, 1)] initial_prevalence_raw;
  vector[n_free(prior_initial_coverage, 1)] initial_coverage_raw;
  vector[n_free(prior_anc_bias, 1)] anc_bias_raw;
  vector[n_free(prior_anc_trend, 1)] anc_trend_raw;
  vector[n_free(prior_log_older, 1)] log_older_raw;
  // Random effects: each block is normal with the scale of the same name.
  vector[n_kappa_national] kappa_national_raw;
  vector[n_levels] kappa_level_raw;
  vector[n_regions * n_kappa_regional] kappa_raw;
  vector[n_art_national] art_national_raw;
  vector[n_levels * has_art] art_level_raw;
  vector[n_regions * n_art_regional] art_raw;
  vector[n_regions * several] prevalence_raw;
  vector[n_regions * several * starts_with_art] coverage_raw;
  vector[n_sites] site_raw;
  vector[n_regions * estimates_attendance] attendance_raw;
  // Scales
  vector[n_free(prior_sigma_kappa_national, 1)] sigma_kappa_national_raw;
  vector[n_free(prior_sigma_kappa_level, 1)] sigma_kappa_level_raw;
  vector[n_free(prior_sigma_kappa, 1)] sigma_kappa_raw;
  vector[n_free(prior_sigma_art_national, 1)] sigma_art_national_raw;
  vector[n_free(prior_sigma_art_level, 1)] sigma_art_level_raw;
  vector[n_free(prior_sigma_art, 1)] sigma_art_raw;
  vector[n_free(prior_sigma_prevalence, 1)] sigma_prevalence_raw;
  vector[n_free(prior_sigma_coverage, 1)] sigma_coverage_raw;
  vector[n_free(prior_sigma_site, 1)] sigma_site_raw;
  vector[n_free(prior_sigma_attendance, 1)] sigma_attendance_raw;
  vector[n_free(prior_log_omega, 1)] log_omega_raw;
  vector[n_free(prior_log_theta, 1)] log_theta_raw;
  vector[n_free(prior_log_anc_correlation, 1)] log_anc_correlation_raw;
  vector[n_free(prior_log_clustering, 1)] log_clustering_raw;
}
transformed parameters {
  real log_kappa = prior_value(log_kappa_raw, prior_log_kappa);
  real log_initiation = prior_value(log_initiation_raw, prior_log_initiation);
  real initial_prevalence = prior_value(initial_prevalence_raw, prior_initial_prevalence); // logit
  real initial_coverage = prior_value(initial_coverage_raw, prior_initial_coverage); // logit
  real anc_bias = prior_value(anc_bias_raw, prior_anc_bias);
  real anc_trend = prior_value(anc_trend_raw, prior_anc_trend);
  real log_older = prior_value(log_older_raw, prior_log_older);
  real sigma_kappa_national = prior_value(sigma_kappa_national_raw, prior_sigma_kappa_national);
  real sigma_kappa_level = prior_value(sigma_kappa_level_raw, prior_sigma_kappa_level);
  real sigma_kappa = prior_value(sigma_kappa_raw, prior_sigma_kappa);
  real sigma_art_national = prior_value(sigma_art_national_raw, prior_sigma_art_national);
  real sigma_art_level = prior_value(sigma_art_level_raw, prior_sigma_art_level);
  real sigma_art = prior_value(sigma_art_raw, prior_sigma_art);
  real sigma_prevalence = prior_value(sigma_prevalence_raw, prior_sigma_prevalence);
  real sigma_coverage = prior_value(sigma_coverage_raw, prior_sigma_coverage);
  real sigma_site = prior_value(sigma_site_raw, prior_sigma_site);
  real sigma_attendance = prior_value(sigma_attendance_raw, prior_sigma_attendance);
  real log_omega = prior_value(log_omega_raw, prior_log_omega);
  real log_theta = prior_value(log_theta_raw, prior_log_theta);
  real log_anc_correlation = prior_value(log_anc_correlation_raw, prior_log_anc_correlation);
  real log_clustering = prior_value(log_clustering_raw, prior_log_clustering);
  vector[n_kappa_national] kappa_national_effect
    = scaled(kappa_national_raw, sigma_kappa_national, decentring[1]);
  vector[n_levels] kappa_level_effect
    = scaled(kappa_level_raw, sigma_kappa_level, decentring[2]);
  vector[n_regions * n_kappa_regional] kappa_effect
    = scaled(kappa_raw, sigma_kappa, decentring[3]);
  vector[n_art_national] art_national_effect
    = scaled(art_national_raw, sigma_art_national, decentring[4]);
  vector[n_levels * has_art] art_level_effect
    = scaled(art_level_raw, sigma_art_level, decentring[5]);
  vector[n_regions * n_art_regional] art_effect
    = scaled(art_raw, sigma_art, decentring[6]);
  vector[n_regions * several] prevalence_effect
    = scaled(prevalence_raw, sigma_prevalence, decentring[7]);
  vector[n_regions * several * starts_with_art] coverage_effect
    = scaled(coverage_raw, sigma_coverage, decentring[8]);
  vector[n_sites] site_effect
    = scaled(site_raw, sigma_site, decentring[9]);
  vector[n_regions * estimates_attendance] attendance_effect = attendance_raw;
  if (attendance_linear) {
    attendance_effect = attendance_centre + log(log1p_exp(attendance_raw));
  }
}
model {
  log_kappa_raw ~ prior(prior_log_kappa);
  log_initiation_raw ~ prior(prior_log_initiation);
  initial_prevalence_raw ~ prior(prior_initial_prevalence);
  initial_coverage_raw ~ prior(prior_initial_coverage);
  anc_bias_raw ~ prior(prior_anc_bias);
  anc_trend_raw ~ prior(prior_anc_trend);
  log_older_raw ~ prior(prior_log_older);
  sigma_kappa_national_raw ~ prior(prior_sigma_kappa_national);
  sigma_kappa_level_raw ~ prior(prior_sigma_kappa_level);
  sigma_kappa_raw ~ prior(prior_sigma_kappa);
  sigma_art_national_raw ~ prior(prior_sigma_art_national);
  sigma_art_level_raw ~ prior(prior_sigma_art_level);
  sigma_art_raw ~ prior(prior_sigma_art);
  sigma_prevalence_raw ~ prior(prior_sigma_prevalence);
  sigma_coverage_raw ~ prior(prior_sigma_coverage);
  sigma_site_raw ~ prior(prior_sigma_site);
  sigma_attendance_raw ~ prior(prior_sigma_attendance);
  log_omega_raw ~ prior(prior_log_omega);
  log_theta_raw ~ prior(prior_log_theta);
  log_anc_correlation_raw ~ prior(prior_log_anc_correlation);
  log_clustering_raw ~ prior(prior_log_clustering);

  kappa_national_effect ~ effects(sigma_kappa_national, decentring[1]);
  kappa_level_effect ~ effects(sigma_kappa_level, decentring[2]);
  kappa_effect ~ effects(sigma_kappa, decentring[3]);
  art_national_effect ~ effects(sigma_art_national, decentring[4]);
  art_level_effect ~ effects(sigma_art_level, decentring[5]);
  art_effect ~ effects(sigma_art, decentring[6]);
  prevalence_effect ~ effects(sigma_prevalence, decentring[7]);
  coverage_effect ~ effects(sigma_coverage, decentring[8]);
  site_effect ~ effects(sigma_site, decentring[9]);
  attendance_effect ~ effects(sigma_attendance, 0);
  if (attendance_linear) {
    target += sum(log_inv_logit(attendance_raw) - log(log1p_exp(attendance_raw)));
  }
  if (tied && n_kappa_regional > 1) {
    target += ties(to_matrix(kappa_effect, n_regions, n_kappa_regional), sigma_kappa);
  }
  if (tied && n_art_regional > 1) {
    target += ties(to_matrix(art_effect, n_regions, n_art_regional), sigma_art);
  }
  if (objective != 3) {
    int horizon = n_data_steps;
    int reporting = 0;
    #include spatial/dynamics.stan
    #include spatial/likelihood.stan

    target += sum(survey_terms) + sum(anc_terms) + sum(art_terms);
  }
}
generated quantities {
  // For each group, then each region: flows over each year, and stocks at its middle
  matrix[n_groups + n_regions, n_years] infections, incidence, plhiv, prevalence, on_art,
                                        art_coverage, art_attending, art_initiation;
  vector[n_routes] attendance;
  vector[n_surveys] survey_expected, survey_predicted, survey_log_lik;
  vector[n_anc] anc_expected, anc_predicted, anc_log_lik;
  vector[n_art] art_expected, art_predicted, art_log_lik;
  {
    int horizon = n_years * steps;
    int reporting = 1;
    #include spatial/dynamics.stan
    #include spatial/likelihood.stan
    #include spatial/outputs.stan
  }
}
