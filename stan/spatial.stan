/*
 * HIV by region and time, after Wolock et al. 2019, whose equation numbers these are.
 * Stages 1 to 4 are CD4 500+, 350-499, 200-349 and below 200. See docs/spatial.md.
 */
functions {
  #include functions/priors.stan
  #include functions/observation.stan
  #include functions/spatial.stan
  #include functions/region_model.stan
}
data {
  #include data/regions.stan
  #include data/district_reports.stan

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

  // Coordinates for NUTS, which change its speed and not the result; zero gives the effects
  // themselves. A block's effects are raw * sigma^decentring, in the order of the parameters.
  // Counts are linear in m, so attendance effects may be attendance_centre + log(log1p_exp(raw)).
  vector<lower=0, upper=1>[9] decentring;
  int<lower=0, upper=1> attendance_linear;
  vector[n_regions * attendance_linear] attendance_centre;

  int<lower=0, upper=1> in_full; // whether the model block has every total, for a likelihood of your own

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

  array[n_years] matrix[4, 4] untreated_moves;
  array[n_years] matrix[n_regions, 4] staying_on_art;
  for (y in 1 : n_years) {
    untreated_moves[y] = diag_matrix(1 - h * (other_exits[y] + mortality + append_row(progression, 0)));
    for (c in 1 : 3) {
      untreated_moves[y][c, c + 1] = h * progression[c];
    }
    staying_on_art[y] = rep_matrix(1 - h * (other_exits[y] + art_mortality' + dropout), n_regions);
  }
  array[3] vector[4] by_stage = {entry, infectiousness, (1 - art_protection) * infectiousness};

  int small_map = n_regions <= 10 * n_slots;
  matrix[n_regions * small_map, n_regions] mixing = rep_matrix(0, n_regions * small_map, n_regions);
  for (i in 1 : n_regions * n_slots * small_map) {
    mixing[(i - 1) % n_regions + 1, mixing_source[i]] += mixing_weight[i];
  }

  vector[n_regions * (n_years * steps + 1)] people;
  for (t in 1 : n_years * steps + 1) {
    people[(t - 1) * n_regions + 1 : t * n_regions] = population[t];
  }
  array[n_years * steps + 1] int is_observed = rep_array(in_full, n_years * steps + 1);
  for (cell in append_array(append_array(survey_cell, anc_cell), art_cell)) {
    is_observed[(cell - 1) %/% n_regions + 1] = 1;
  }
  array[3] vector[n_surveys] of_kind = rep_array(rep_vector(0, n_surveys), 3);
  for (i in 1 : n_surveys) {
    of_kind[survey_kind[i], i] = 1;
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
  real log_kappa = with_prior_lp(log_kappa_raw, prior_log_kappa);
  real log_initiation = with_prior_lp(log_initiation_raw, prior_log_initiation);
  real initial_prevalence = with_prior_lp(initial_prevalence_raw, prior_initial_prevalence); // logit
  real initial_coverage = with_prior_lp(initial_coverage_raw, prior_initial_coverage); // logit
  real anc_bias = with_prior_lp(anc_bias_raw, prior_anc_bias);
  real anc_trend = with_prior_lp(anc_trend_raw, prior_anc_trend);
  real log_older = with_prior_lp(log_older_raw, prior_log_older);
  real sigma_kappa_national = with_prior_lp(sigma_kappa_national_raw, prior_sigma_kappa_national);
  real sigma_kappa_level = with_prior_lp(sigma_kappa_level_raw, prior_sigma_kappa_level);
  real sigma_kappa = with_prior_lp(sigma_kappa_raw, prior_sigma_kappa);
  real sigma_art_national = with_prior_lp(sigma_art_national_raw, prior_sigma_art_national);
  real sigma_art_level = with_prior_lp(sigma_art_level_raw, prior_sigma_art_level);
  real sigma_art = with_prior_lp(sigma_art_raw, prior_sigma_art);
  real sigma_prevalence = with_prior_lp(sigma_prevalence_raw, prior_sigma_prevalence);
  real sigma_coverage = with_prior_lp(sigma_coverage_raw, prior_sigma_coverage);
  real sigma_site = with_prior_lp(sigma_site_raw, prior_sigma_site);
  real sigma_attendance = with_prior_lp(sigma_attendance_raw, prior_sigma_attendance);
  real log_omega = with_prior_lp(log_omega_raw, prior_log_omega);
  real log_theta = with_prior_lp(log_theta_raw, prior_log_theta);
  real log_anc_correlation = with_prior_lp(log_anc_correlation_raw, prior_log_anc_correlation);
  // Effective sizes seldom allow for clustering. This makes a survey's variance 1 + clustering times as large.
  real log_clustering = with_prior_lp(log_clustering_raw, prior_log_clustering);
  vector[n_kappa_national] kappa_national_effect
    = with_scaled_prior_lp(kappa_national_raw, sigma_kappa_national, decentring[1]);
  vector[n_levels] kappa_level_effect
    = with_scaled_prior_lp(kappa_level_raw, sigma_kappa_level, decentring[2]);
  vector[n_regions * n_kappa_regional] kappa_effect
    = with_scaled_prior_lp(kappa_raw, sigma_kappa, decentring[3]);
  vector[n_art_national] art_national_effect
    = with_scaled_prior_lp(art_national_raw, sigma_art_national, decentring[4]);
  vector[n_levels * has_art] art_level_effect
    = with_scaled_prior_lp(art_level_raw, sigma_art_level, decentring[5]);
  vector[n_regions * n_art_regional] art_effect
    = with_scaled_prior_lp(art_raw, sigma_art, decentring[6]);
  vector[n_regions * several] prevalence_effect
    = with_scaled_prior_lp(prevalence_raw, sigma_prevalence, decentring[7]);
  vector[n_regions * several * starts_with_art] coverage_effect
    = with_scaled_prior_lp(coverage_raw, sigma_coverage, decentring[8]);
  vector[n_sites] site_effect
    = with_scaled_prior_lp(site_raw, sigma_site, decentring[9]);
  vector[n_regions * estimates_attendance] attendance_effect
    = attendance_linear ? attendance_centre + log(log1p_exp(attendance_raw)) : attendance_raw;

  vector[n_routes] attendance = attendance_shares(
    estimates_attendance ? log_m_centre + attendance_effect : log_m_centre, origin, destination, away, home, last_route);
  vector[n_regions] first_plhiv = initial_shares(n_regions, initial_prevalence, prevalence_effect) .* population[1];
  vector[n_regions] first_treated = starts_with_art
    ? initial_shares(n_regions, initial_coverage, coverage_effect) .* first_plhiv : rep_vector(0, n_regions);
  real art_theta = exp(log_theta) + square(art_noise_floor);
}
model {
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
  array[in_full ? ART_STARTS() : INFECTIONS()] vector[n_regions * (n_data_steps + 1)] totals = project_regions(
    is_observed, in_full,
    regional_rates(n_regions, log_kappa, kappa_national_effect, kappa_level_effect, kappa_effect,
                   kappa_national_basis[1 : n_data_steps], kappa_regional_basis[ : , 1 : n_data_steps]),
    regional_rates(n_regions, log_initiation, art_national_effect, art_level_effect, art_effect,
                   art_national_basis, art_regional_basis),
    (first_plhiv - first_treated) * initial_untreated', first_treated * initial_treated', population,
    untreated_moves, staying_on_art, zeta, by_stage, dropout, first_art_year, mixing, mixing_source, mixing_weight);

  if (n_surveys > 0) { // (1), (4), (13)
    vector[n_surveys] p = survey_proportions(totals, people, of_kind, recency_window * steps, false_recent,
                                             survey_cell, survey_weight, survey_last);
    target += test_terms(survey_positive, survey_tested, p + 1e-12, exp(-log_clustering) * survey_tested, overdispersed);
  }
  if (n_anc > 0) { // (3)
    vector[n_anc] p = anc_prevalence(totals, anc_bias + anc_trend * anc_decade + site_effect[anc_site], people,
                                     anc_cell, anc_weight, anc_last);
    target += test_terms(anc_positive, anc_tested, p, rep_vector(exp(-log_anc_correlation), n_anc), overdispersed);
  }
  if (n_art > 0) { // (11)
    vector[n_art] mu = patients(totals, attendance[art_route], exp(log_older) * art_older, art_cell, art_weight, art_last);
    target += negative_binomial_terms(art_count, mu, patients_size(mu, exp(log_omega), art_theta));
  }
}
generated quantities {
  // For each group, then each region: flows over each year, and stocks at its middle
  matrix[n_groups + n_regions, n_years] infections, incidence, plhiv, prevalence, on_art,
                                        art_coverage, art_attending, art_initiation;
  vector[n_surveys] survey_expected, survey_predicted, survey_log_lik;
  vector[n_anc] anc_expected, anc_predicted, anc_log_lik;
  vector[n_art] art_expected, art_predicted, art_log_lik;
  {
    array[ART_STARTS()] vector[rows(people)] totals;
    totals[ : ] = project_regions( // the embedded engine needs the [ : ] to know the size
      rep_array(1, n_years * steps + 1), 1,
      regional_rates(n_regions, log_kappa, kappa_national_effect, kappa_level_effect, kappa_effect,
                     kappa_national_basis, kappa_regional_basis),
      regional_rates(n_regions, log_initiation, art_national_effect, art_level_effect, art_effect,
                     art_national_basis, art_regional_basis),
      (first_plhiv - first_treated) * initial_untreated', first_treated * initial_treated', population,
      untreated_moves, staying_on_art, zeta, by_stage, dropout, first_art_year, mixing, mixing_source, mixing_weight);

    // Counts are added up into groups before any ratio is taken.
    matrix[n_regions, n_years] residents = yearly(totals[ON_ART()], n_regions, steps, 0), attending;
    for (y in 1 : n_years) { // routes run both ways, so as many end in a region as start there
      attending[ : , y] = run_sums((attendance .* residents[origin, y])[by_destination], last_route);
    }
    matrix[n_groups + n_regions, n_years] adults = with_groups(yearly(people, n_regions, steps, 0), in_group);
    infections = with_groups(yearly(totals[INFECTIONS()], n_regions, steps, 1), in_group);
    plhiv = with_groups(yearly(totals[PLHIV()], n_regions, steps, 0), in_group);
    on_art = with_groups(residents, in_group);
    art_attending = with_groups(attending, in_group);
    prevalence = plhiv ./ adults;
    incidence = infections ./ (adults - plhiv);
    art_coverage = on_art ./ plhiv;
    art_initiation = with_groups(yearly(totals[ART_STARTS()], n_regions, steps, 1), in_group) ./ (plhiv - on_art);

    if (n_surveys > 0) {
      vector[n_surveys] phi = exp(-log_clustering) * survey_tested;
      survey_expected = survey_proportions(totals, people, of_kind, recency_window * steps, false_recent,
                                           survey_cell, survey_weight, survey_last);
      survey_log_lik = test_terms(survey_positive, survey_tested, survey_expected + 1e-12, phi, overdispersed);
      survey_predicted = proportions_rng(survey_size, survey_expected, phi, overdispersed);
    }
    if (n_anc > 0) {
      vector[n_anc] phi = rep_vector(exp(-log_anc_correlation), n_anc);
      anc_expected = anc_prevalence(totals, anc_bias + anc_trend * anc_decade + site_effect[anc_site], people,
                                    anc_cell, anc_weight, anc_last);
      anc_log_lik = test_terms(anc_positive, anc_tested, anc_expected, phi, overdispersed);
      anc_predicted = proportions_rng(anc_size, anc_expected, phi, overdispersed);
    }
    if (n_art > 0) {
      art_expected = patients(totals, attendance[art_route], exp(log_older) * art_older, art_cell, art_weight, art_last);
      vector[n_art] phi = patients_size(art_expected, exp(log_omega), art_theta);
      art_log_lik = negative_binomial_terms(art_count, art_expected, phi);
      art_predicted = counts_rng(art_expected, phi, 1);
    }
  }
}
