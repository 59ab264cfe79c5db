// The single logistic, (16) and (18)
real log_c = with_prior_lp(log_c_raw, prior_log_c);
real log_alpha = with_prior_lp(log_alpha_raw, prior_log_alpha);
vector[n_times] hazard = single_logistic(time, exp(log_c), exp(log_alpha));
real seed = 0;
