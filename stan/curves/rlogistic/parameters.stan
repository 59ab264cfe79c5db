vector[n_free(prior_log_alpha, 1)] log_alpha_raw;
vector[n_free(prior_r0, 1)] r0_raw;
vector[n_free(prior_r_inf, 1)] r_inf_raw;
vector[n_free(prior_t_mid, 1)] t_mid_raw;
vector[n_free(prior_log_iota, 1)] log_iota_raw;
