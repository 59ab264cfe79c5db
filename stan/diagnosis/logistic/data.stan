vector[5] prior_rho5, prior_omega, prior_t50;
row_vector[5] stage_score; // m T_j
real<lower=0> trend_rate; // r; zero makes sigma(t) one
