// The double logistic, (15) and (17). log_onset is log(t0 - 1970), and loglog_b is log(-log(b)).
vector[n_each_free(prior_curve)] curve_unbounded = by_level_lp(bent(curve_raw, bend_weights), time, window);
vector[6] curve = with_each_prior_lp(curve_unbounded, prior_curve);
real log_beta = curve[1], log_peak_ratio = curve[2], log_alpha = curve[3], log_onset = curve[4], loglog_b = curve[6];
real log_a = by_ratio ? log_peak_ratio - exp(loglog_b) : -exp(curve[5]);
real loglog_a = log(fmax(-log_a, 1e-9));
vector[n_times] hazard = double_logistic(time, exp(log_alpha), exp(log_beta), 1970 + exp(log_onset),
                                         exp(log_a), exp(-exp(loglog_b)));
real seed = 0;
