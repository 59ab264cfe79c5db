int first_year;
int<lower=1> n_years;
int<lower=1, upper=n_years> n_data_years; // later observations are predicted, and not fitted
int<lower=2> steps; // a year; even
int<lower=1> n_times;
vector[n_times] time; // at which the incidence curve is needed, in calendar years
