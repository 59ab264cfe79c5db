// The r-logistic, (21) and (22). Its curve is the rate of transmission.
real log_alpha = with_prior_lp(log_alpha_raw, prior_log_alpha);
real r0 = with_prior_lp(r0_raw, prior_r0);
real r_inf = with_prior_lp(r_inf_raw, prior_r_inf);
real t_mid = with_prior_lp(t_mid_raw, prior_t_mid);
vector[n_times] hazard = r_logistic(time, r0, r_inf, exp(log_alpha), t_mid);
real log_iota = with_prior_lp(n_sheared > 0 ? log_iota_raw - sum(head(hazard, n_sheared)) / steps
                              : log_iota_raw, prior_log_iota);
real seed = 0.1 * exp(log_iota);
