vector[n_free(prior_log_diagnosis, 1)] log_diagnosis_raw;
vector[n_free(prior_stage_effect, 3)] stage_effect_raw;
vector[n_free(prior_diagnosis_trend, 1)] diagnosis_trend_raw;
vector[n_free(prior_log_drift_sd, 1)] log_drift_sd_raw;
vector[n_drift] drift_raw;
vector[n_free(prior_log_stage_drift_sd, 1)] log_stage_drift_sd_raw;
vector[3 * n_stage_drift] stage_drift_raw;
