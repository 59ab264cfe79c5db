// Log incidence is a take-off, and a penalised spline
real log_level = with_prior_lp(log_level_raw, prior_log_level);
real growth = with_prior_lp(growth_raw, prior_growth);
real log_roughness = with_prior_lp(log_roughness_raw, prior_log_roughness);
vector[n_spline] spline = with_effect_prior_lp(spline_raw, exp(log_roughness), spline_rotation,
                                               spline_precision, spline_shift);
vector[n_times] hazard = exp(log_level + growth * growth_basis + spline_basis * spline);
real seed = 0;
