vector[n_free(prior_a0, 1)] a0_raw;
vector[n_free(prior_b0, 1)] b0_raw;
vector[n_free(prior_first_curvature, 1)] first_curvature_raw;
vector[n_free(prior_curvature, 3)] curvature_raw;
vector[n_free(prior_knot_logit, 3)] knot_logit_raw;
