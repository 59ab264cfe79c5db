array[2] vector[5] prior_curve; // in the order of rates.stan
int<lower=0, upper=2> n_bent; // see functions/ridges.stan
matrix[n_bent, (n_bent + 1) * (n_bent + 1)] bend_weights;
int<lower=0, upper=1> has_window;
vector[has_window * n_times] window;
