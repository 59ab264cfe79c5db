vector[n_each_free(prior_curve)] curve_raw;
vector[n_free(prior_a0, 1)] a0_raw;
vector[n_free(prior_b0, 1)] b0_raw;
