vector[n_each_free(prior_curve)] curve_raw;
