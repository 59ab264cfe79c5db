array[7] vector[5] prior_curve; // in the order of rates.stan
vector[5] prior_a0, prior_b0;
real<lower=0> max_incidence;
int<lower=0, upper=7> n_bent; // see functions/ridges.stan
matrix[n_bent, (n_bent + 1) * (n_bent + 1)] bend_weights;
int<lower=0, upper=1> has_window;
vector[has_window * n_times] window;
