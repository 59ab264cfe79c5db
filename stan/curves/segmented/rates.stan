// The segmented polynomial, (19) and (20)
vector[n_each_free(prior_curve)] curve_unbounded = by_means_lp(bent(curve_raw, bend_weights), (time - first_year) / n_data_years, window);
vector[7] curve = with_each_prior_lp(curve_unbounded, prior_curve);
vector[3] knot_logit = curve[1 : 3], curvature = curve[5 : 7];
real first_curvature = curve[4];
real a0 = with_prior_lp(a0_raw, prior_a0);
real b0 = with_prior_lp(b0_raw, prior_b0);
vector[n_times] hazard = segmented_polynomial((time - first_year) / n_data_years, exp(a0), exp(b0),
                                              append_row(first_curvature, curvature .* [-1, 1, -1]'),
                                              knot_logit, max_incidence);
real seed = 0;
