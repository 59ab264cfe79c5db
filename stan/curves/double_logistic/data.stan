vector[5] prior_log_alpha, prior_log_beta, prior_log_onset, prior_loglog_a, prior_loglog_b;
