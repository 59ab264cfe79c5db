vector[5] prior_log_c, prior_log_alpha;
