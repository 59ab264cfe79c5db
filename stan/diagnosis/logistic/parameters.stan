vector[n_free(prior_rho5, 1)] rho5_raw;
vector[n_free(prior_omega, 1)] omega_raw;
vector[n_free(prior_t50, 1)] t50_raw;
