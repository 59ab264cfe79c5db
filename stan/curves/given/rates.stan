// Incidence is given, as by a Spectrum file
vector[n_times] hazard = given_incidence;
real seed = 0;
