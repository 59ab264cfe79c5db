// The double logistic, (15) and (17)
real log_alpha = with_prior_lp(log_alpha_raw, prior_log_alpha);
real log_beta = with_prior_lp(log_beta_raw, prior_log_beta);
real log_onset = with_prior_lp(log_onset_raw, prior_log_onset); // log(t0 - 1970)
real loglog_a = with_prior_lp(loglog_a_raw, prior_loglog_a); // log(-log(a))
real loglog_b = with_prior_lp(loglog_b_raw, prior_loglog_b);
vector[n_times] hazard = double_logistic(time, exp(log_alpha), exp(log_beta), 1970 + exp(log_onset),
                                         exp(-exp(loglog_a)), exp(-exp(loglog_b)));
real seed = 0;
