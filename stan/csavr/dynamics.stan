/*
 * The epidemic over `horizon` years. What no likelihood needs is computed only if `reporting`.
 *
 * Between steps people progress to lower CD4, and start or leave ART where it follows a count.
 * Within a step (9)-(12) move them from susceptible to undiagnosed to diagnosed to treated. Each
 * flow is a rate times the person-time that the balance of its compartment implies.
 */
vector[n_years * steps] hazard = given_incidence; // for the r-logistic, the transmission rate
if (curve == 1) {
  hazard = single_logistic(time, exp(log_c), exp(log_alpha));
} else if (curve == 2) {
  hazard = double_logistic(time, exp(log_alpha), exp(log_beta), 1970 + exp(log_onset),
                           exp(-exp(loglog_a)), exp(-exp(loglog_b)));
} else if (curve == 3) {
  hazard = segmented_polynomial((time - first_year) / n_data_years, exp(a0), exp(b0),
                                append_row(first_curvature, curvature .* [-1, 1, -1]'),
                                knot_logit, max_incidence);
} else if (curve == 4) {
  hazard = r_logistic(time, r0, r_inf, exp(log_alpha), t_mid);
} else if (curve == 5) {
  hazard = exp(log_level + growth * growth_basis + spline_basis * spline);
}
vector[n_years * steps] step_risk = -expm1(-tau * hazard); // (9)

// The diagnosis rate is effort(t) z2 ((1 - testing) mortality + testing typical_mortality).
real testing = has_testing ? inv_logit(logit_testing) : 0;
real by_illness = tau * exp(log_z2) * (1 - testing);
real by_testing = tau * exp(log_z2) * testing * typical_mortality;
vector[n_years] effort = append_row(rep_vector(0, ramp_start - 1),
                                    gamma_ramp(ramp_time, exp(log_z1), ramp_weight))
                         .* known_shock;
if (n_shock > 0) {
  effort .*= append_row(1, shock)[shock_index];
}
if (n_drift > 0) {
  effort .*= exp(diagnosis_trend * trend_basis + drift_basis * (exp(log_drift_sd) * drift_raw));
}

// Once there is ART, the AIDS mortality of the diagnosed drifts from that of the tables.
vector[n_years] care = rep_vector(1, n_years);
if (n_care > 0) {
  care = exp(care_basis * (exp(log_care_sd) * care_raw));
}

// Before ART is first reported, its numbers are in proportion to the infections so far.
vector[n_before_reports] epidemic_so_far;
if (n_before_reports > 0) {
  epidemic_so_far = cumulative_sum(curve == 4 ? rep_vector(1, n_before_reports)
                                   : head(step_risk, n_before_reports) + 1e-30);
  epidemic_so_far /= epidemic_so_far[n_before_reports];
}

vector[n_cells] untreated_now = rep_vector(0, n_cells); // the undiagnosed and the diagnosed
vector[n_cells] undiagnosed_now = rep_vector(0, n_cells);
vector[n_cells] treated_now = rep_vector(0, n_cells);
vector[n_cells] waited = rep_vector(0, n_cells); // years since infection, summed over the undiagnosed
real infectious_before = 0;
real last_coverage = 0; // of the diagnosed, in the last step with reported ART

matrix[horizon, n_cohorts] cohort_infections, cohort_plhiv, cohort_diagnoses, cohort_deaths;
matrix[horizon, 7] cd4_diagnoses;
vector[horizon] total_diagnoses, total_deaths, total_plhiv, total_undiagnosed, total_waited,
                total_other_deaths, total_inflow, final_plhiv;
vector[horizon * steps] total_treated = rep_vector(0, horizon * steps); // at each step's end

for (y in 1 : horizon) {
  // Before diagnoses begin the undiagnosed are all of the untreated, and need no work of their own.
  int diagnosing = y >= first_diagnosed_year;
  int treating = art_rule[y * steps] > 0;
  int by_guideline = art_rule[y * steps] == 1;
  #include csavr/year_start.stan

  vector[n_cells] diagnosed_in_year = rep_vector(0, n_cells);
  vector[n_cells] dead_in_year = rep_vector(0, n_cells);
  real waited_in_year = 0;
  real other_dead = 0;
  for (s in 1 : steps) {
    int t = (y - 1) * steps + s;
    #include csavr/between_steps.stan
    #include csavr/step.stan

    if (s == steps %/% 2 && (reporting || has_plhiv[y])) {
      total_plhiv[y] = sum(untreated_now) + sum(treated_now);
      if (reporting) {
        cohort_plhiv[y] = by_cohort(untreated_now + treated_now)';
        total_undiagnosed[y] = diagnosing ? sum(undiagnosed_now) : sum(untreated_now);
      }
    }
  }

  total_diagnoses[y] = sum(diagnosed_in_year);
  total_deaths[y] = sum(dead_in_year);
  if (reporting || stratified) {
    cohort_diagnoses[y] = by_cohort(diagnosed_in_year)';
    cohort_deaths[y] = by_cohort(dead_in_year)';
  }
  if (reporting || n_means + n_banded > 0) {
    cd4_diagnoses[y] = by_cd4(diagnosed_in_year)';
  }
  if (reporting) {
    cohort_infections[y] = (susceptible_at_start - susceptible) * by_cohort(entry)';
    final_plhiv[y] = sum(untreated_now) + sum(treated_now);
    total_waited[y] = waited_in_year;
    total_other_deaths[y] = other_dead;
    total_inflow[y] = inflow;
  }
}
