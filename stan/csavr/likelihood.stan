// The expected value and the log likelihood of each observation: (23) and (25).
vector[n_years] registration = rep_vector(1, n_years);
if (has_registration) {
  registration = exp(log_registration
                     + registration_basis * (exp(log_registration_sd) * registration_raw));
}

vector[n_counts] mu_count, count_size, count_terms;
if (n_counts > 0) {
  for (i in 1 : n_counts) {
    int y = min(count_year[i], horizon);
    if (count_stream[i] == 1) {
      mu_count[i] = stratified ? dot_product(count_cohorts[i], cohort_diagnoses[y])
                    : total_diagnoses[y];
      if (arrivals_in_diagnoses) {
        mu_count[i] += diagnosed_arrivals[y]
                       * (stratified ? count_cohorts[i] * by_cohort(arrival_cells[y]) : 1);
      }
    } else if (count_stream[i] == 2) {
      mu_count[i] = stratified ? dot_product(count_cohorts[i], cohort_deaths[y]) : total_deaths[y];
    } else if (count_stream[i] == 3) {
      mu_count[i] = total_plhiv[y];
    } else {
      mu_count[i] = total_treated[y * steps];
    }
  }
  if (has_registration) {
    mu_count .*= append_row(1, registration)[registration_index];
  }
  count_size = size_of_cv([log_cv_diagnoses, log_cv_aids_deaths, log_cv_plhiv,
                           log_cv_on_art]')[count_stream];
  #include national/reported_counts.stan
  count_terms = poisson_or_negative_binomial_terms(count, mu_count, count_size, overdispersed);
}

vector[n_means] mu_mean, mean_terms;
vector[n_means] mean_shape = exp(log_cd4_shape) * mean_cd4_n;
if (n_means > 0) {
  mu_mean = row_shares(cd4_diagnoses[reporting ? mean_year : fitted_mean_year]) * cd4_value; // (8)
  mean_terms = gamma_mean_terms(mean_cd4, mu_mean, mean_shape);
}

matrix[n_banded, 4] band_share;
vector[n_banded] band_terms;
real band_size = size_of_cv([log_cv_cd4_bands]')[1];
if (n_banded > 0) {
  band_share = row_shares(cd4_diagnoses[reporting ? band_year : fitted_band_year] * band_of_cd4);
  band_terms = composition_terms(band_count, band_share, band_size, overdispersed);
}
