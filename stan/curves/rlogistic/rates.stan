// The r-logistic, (21) and (22). Its curve is the rate of transmission.
vector[n_each_free(prior_curve)] curve_unbounded = by_grown_seed(bent(curve_raw, bend_weights), time, window);
vector[5] curve = with_each_prior_lp(curve_unbounded, prior_curve);
real log_alpha = curve[1], r0 = curve[2], t_mid = curve[3], r_inf = curve[4], log_iota = curve[5];
vector[n_times] hazard = r_logistic(time, r0, r_inf, exp(log_alpha), t_mid);
real seed = 0.1 * exp(log_iota);
