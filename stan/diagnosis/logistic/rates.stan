// The diagnosis rates of Vesga et al. 2014: (omega m T_j + rho_5) sigma(t)
real rho5 = with_prior_lp(rho5_raw, prior_rho5);
real omega = with_prior_lp(omega_raw, prior_omega);
real t50 = with_prior_lp(t50_raw, prior_t50); // as a share of the years of data
matrix[n_steps, 5] testing_rate
  = (trend_rate > 0 ? inv_logit(trend_rate * (time[middles] - (first_year + n_data_years * t50)))
     : rep_vector(1, n_steps)) * (omega * stage_score + rho5);
