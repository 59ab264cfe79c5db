// The single logistic, (16) and (18)
vector[n_each_free(prior_curve)] curve_unbounded = by_logit_level_lp(bent(curve_raw, bend_weights), time, window);
vector[2] curve = with_each_prior_lp(curve_unbounded, prior_curve);
real log_alpha = curve[1], log_c = curve[2];
vector[n_times] hazard = single_logistic(time, exp(log_c), exp(log_alpha));
real seed = 0;
