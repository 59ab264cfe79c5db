vector<lower=0>[n_times] given_incidence;
