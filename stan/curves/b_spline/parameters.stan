vector[n_free(prior_beta_first, 3)] beta_first_raw;
vector[n_later] beta_later_raw;
vector[n_free(prior_tau2, 1)] tau2_raw;
