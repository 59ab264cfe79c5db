vector[5] prior_log_level, prior_growth, prior_log_roughness;
int<lower=0> n_spline;
vector[n_times] growth_basis;
matrix[n_times, n_spline] spline_basis;
matrix[n_spline, n_spline] spline_rotation; // see functions/effects.stan
vector<lower=0>[n_spline] spline_precision;
vector[n_spline] spline_shift;
