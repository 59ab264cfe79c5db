vector[5] prior_log_alpha, prior_r0, prior_r_inf, prior_t_mid, prior_log_iota;
// Data fix the epidemic's later size, not its seed. So log_iota_raw may stand for the seed grown
// over this many steps, which straightens the posterior and has a Jacobian of one.
int<lower=0, upper=n_times> n_sheared;
