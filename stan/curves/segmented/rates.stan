// The segmented polynomial, (19) and (20)
real a0 = with_prior_lp(a0_raw, prior_a0);
real b0 = with_prior_lp(b0_raw, prior_b0);
real first_curvature = with_prior_lp(first_curvature_raw, prior_first_curvature);
vector[3] curvature = with_shared_prior_lp(curvature_raw, prior_curvature, 3);
vector[3] knot_logit = with_shared_prior_lp(knot_logit_raw, prior_knot_logit, 3);
vector[n_times] hazard = segmented_polynomial((time - first_year) / n_data_years, exp(a0), exp(b0),
                                              append_row(first_curvature, curvature .* [-1, 1, -1]'),
                                              knot_logit, max_incidence);
real seed = 0;
