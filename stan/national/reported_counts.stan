// From the true counts in mu_count to those expected to be reported.
if (n_completeness > 0) {
  mu_count .*= append_row(1, completeness)[completeness_index];
}
mu_count = mu_count .* known_completeness + 1e-3; // never zero
