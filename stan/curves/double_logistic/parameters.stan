vector[n_free(prior_log_alpha, 1)] log_alpha_raw;
vector[n_free(prior_log_beta, 1)] log_beta_raw;
vector[n_free(prior_log_onset, 1)] log_onset_raw;
vector[n_free(prior_loglog_a, 1)] loglog_a_raw;
vector[n_free(prior_loglog_b, 1)] loglog_b_raw;
