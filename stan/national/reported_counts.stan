// From the true counts in mu_count to those expected to be reported, and their log likelihood.
if (n_completeness > 0) {
  mu_count .*= append_row(1, completeness)[completeness_index];
}
mu_count = mu_count .* known_completeness + 1e-3; // never zero
if (overdispersed) {
  count_terms = negative_binomial_terms(count, mu_count, count_size);
} else {
  count_terms = poisson_terms(count, mu_count);
}
