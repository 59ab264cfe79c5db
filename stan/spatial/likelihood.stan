// The expected value and the log likelihood of each observation.
vector[n_surveys] survey_p, survey_terms;
// Effective sizes seldom allow for clustering. This makes the variance about 1 + clustering times as large.
vector[n_surveys] survey_concentration = exp(-log_clustering) * survey_tested;
if (n_surveys > 0) {
  vector[n_surveys] positive = run_sums(survey_weight .* cell_plhiv[survey_cell], survey_last);
  vector[n_surveys] treated = run_sums(survey_weight .* cell_treated[survey_cell], survey_last);
  // (12), in which lambda (1 - rho) / rho is the yearly infections for each person with HIV.
  vector[n_surveys] recent = run_sums(survey_weight .* cell_infections[survey_cell], survey_last)
                             ./ positive * (recency_window / h) + false_recent;
  survey_p = is_prevalence .* positive ./ run_sums(survey_weight .* people[survey_cell], survey_last)
             + is_coverage .* treated ./ positive + is_recency .* fmin(recent, 0.999);
  survey_terms = test_terms(survey_positive, survey_tested, survey_p + 1e-12, survey_concentration,
                            overdispersed); // (1), (4), (13)
}

vector[n_anc] anc_p, anc_terms;
vector[n_anc] anc_concentration = rep_vector(exp(-log_anc_correlation), n_anc);
if (n_anc > 0) {
  vector[n_anc] general = run_sums(anc_weight .* cell_plhiv[anc_cell], anc_last)
                          ./ run_sums(anc_weight .* people[anc_cell], anc_last);
  anc_p = inv_logit(logit(general) + anc_bias + anc_trend * anc_decade + site_effect[anc_site]); // (2)
  anc_terms = test_terms(anc_positive, anc_tested, anc_p, anc_concentration, overdispersed); // (3)
}

vector[n_art] art_mu, art_size, art_terms;
if (n_art > 0) {
  art_mu = run_sums(art_weight .* route_share[art_route] .* cell_treated[art_cell], art_last) // (10)
           .* (1 + exp(log_older) * art_older) + 1e-3;
  // (7): the variance is mu + omega mu + theta mu^2.
  art_size = art_mu ./ (exp(log_omega) + (exp(log_theta) + square(art_noise_floor)) * art_mu);
  art_terms = negative_binomial_terms(art_count, art_mu, art_size); // (11)
}
