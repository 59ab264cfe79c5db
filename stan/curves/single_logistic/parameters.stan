vector[n_free(prior_log_c, 1)] log_c_raw;
vector[n_free(prior_log_alpha, 1)] log_alpha_raw;
