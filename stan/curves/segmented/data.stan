vector[5] prior_a0, prior_b0, prior_first_curvature, prior_curvature, prior_knot_logit;
real<lower=0> max_incidence;
