vector[5] prior_beta_first, prior_tau2;
int<lower=1> n_later; // coefficients after the sixth
matrix[n_times, 3 + n_later] beta_basis; // from the fourth on
