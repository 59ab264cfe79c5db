// The expected value and the log likelihood of each observation.
vector[n_counts] mu_count, count_size, count_terms;
if (n_counts > 0) {
  mu_count = append_row(append_row(without_aids + with_aids, without_aids),
                        append_row(append_row(with_aids, after_death), all_aids))[count_at];
  count_size = size_of_cv([log_cv_diagnoses, log_cv_hiv_diagnoses, log_cv_aids_diagnoses,
                           log_cv_postmortem_diagnoses, log_cv_aids_cases]')[count_stream];
  #include national/reported_counts.stan
  if (max(remainder_of) > 0) {
    mu_count = fmax(mu_count - append_row(0, mu_count)[other_part], 0) + 1e-3;
  }
  count_terms = poisson_or_negative_binomial_terms(count, mu_count, count_size, overdispersed);
}

matrix[n_banded, n_bands] band_share;
vector[n_banded] band_terms;
real band_size = size_of_cv([log_cv_cd4_bands]')[1];
if (n_banded > 0) {
  band_share = row_shares(stage_diagnoses[band_year] * band_of_stage);
  band_terms = composition_terms(band_count, band_share, band_size, overdispersed);
}
