// Expected values, pointwise log likelihoods and predictions of counts and of CD4 bands.
if (n_counts > 0) {
  count_expected = mu_count;
  count_log_lik = count_terms;
  count_predicted = counts_rng(mu_count, count_size, overdispersed);
}
if (n_banded > 0) {
  band_expected = diag_pre_multiply(band_count * rep_vector(1, cols(band_count)), band_share);
  band_log_lik = band_terms;
  band_predicted = composition_rng(band_total, band_share, band_size, overdispersed);
}
