// The spline of Vesga et al. 2014. Its first three coefficients are zero, and none is negative.
vector[3] beta_first = with_shared_prior_lp(beta_first_raw, prior_beta_first, 3);
real tau2 = with_prior_lp(tau2_raw, prior_tau2);
vector[n_later] beta_later = with_smoothing_prior_lp(beta_later_raw, beta_first, tau2);
vector[n_times] hazard = beta_basis * append_row(beta_first, beta_later);
