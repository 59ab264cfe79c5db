/* The dynamics of back-calculation: Eqs. 1-6 of Vesga et al. 2014. Needs stages.stan. */

// The columns of what project_stages() returns. The first five are the streams of reported counts.
int DIAGNOSES() { return 1; }
int HIV_DIAGNOSES() { return 2; } // before the last stage
int AIDS_DIAGNOSES() { return 3; } // in it
int POSTMORTEM_DIAGNOSES() { return 4; } // deaths in it
int AIDS_CASES() { return 5; } // with those diagnosed earlier, as if there were no ART
int INFECTIONS() { return 6; }
int SUSCEPTIBLE() { return 7; } // person-years
int YEARS_WAITED() { return 8; } // since infection, summed over the year's diagnoses

/** The columns after those: diagnoses in each stage, then the undiagnosed in each at mid-year. */
matrix diagnoses_by_stage(matrix totals) {
  return totals[ : , YEARS_WAITED() + 1 : (cols(totals) + YEARS_WAITED()) %/% 2];
}

matrix undiagnosed_in_stages(matrix totals) {
  return totals[ : , (cols(totals) + YEARS_WAITED()) %/% 2 + 1 : cols(totals)];
}

/** Every second element of values at the ends and middles of n steps, from the first, second or third. */
array[] int of_steps(int n, int first) {
  return linspaced_int_array(n, first, first + 2 * (n - 1));
}

/**
 * Eq. 1: the mean susceptibles in each step. Its entrants alpha(t) are those who would keep a
 * population without HIV at the given size, so only those lost to infection need to be followed.
 */
vector susceptibles(vector force, data vector population, data real dying) {
  vector[rows(force)] lost = linear_recurrence(exp(-force - dying),
                                               -expm1(-force) .* (population * exp(-0.5 * dying)));
  return population - lost + 0.5 * changes(lost);
}

/**
 * By stage, had infections and these rates always been constant: the undiagnosed for each yearly
 * infection, in the first column, and their mean years since infection, in the second.
 */
matrix steady_state(vector leaving, vector gamma, data vector entry) {
  matrix[rows(gamma), 2] state; // until the end, the years are summed over people
  state[1] = [inv(leaving[1]), inv_square(leaving[1])];
  for (j in 2 : rows(gamma)) {
    row_vector[2] entering = (j < 6 ? gamma[1] * entry[j - 1] : 0) * state[1] + (j > 2) * gamma[j - 1] * state[j - 1];
    state[j] = (entering + [0, entering[1] / leaving[j]]) / leaving[j];
  }
  return append_col(state[ : , 1], state[ : , 2] ./ (state[ : , 1] + 1e-300));
}

/** What remains at each step's end of those who were in a stage at the start. */
vector remnant(real initial, vector leaving) {
  return initial * exp(-cumulative_sum(leaving));
}

/** Its change over each step. */
vector remnant_changes(real initial, vector leaving) {
  return initial * exp(leaving - cumulative_sum(leaving)) .* expm1(-leaving);
}

/**
 * From rates to yearly totals, for the undiagnosed in acute infection, four CD4 stages and perhaps AIDS.
 *
 * @param steps      In a year; even.
 * @param in_full    Whether to work out every column. Otherwise only those of diagnoses are.
 * @param with_cases Whether to work out AIDS_CASES all the same.
 * @param hazard     s(t) a year, at the ends and the middles of steps.
 * @param rho        By step and stage: the diagnosis rate a year.
 * @param gamma      By stage: the rate a year of moving on. The last is left by death.
 * @param entry      epsilon: the shares of the CD4 stages that follow acute infection.
 * @param delta      Other mortality a year.
 * @param population Its mean in each step.
 * @param initial    The undiagnosed at the start: none, their total, or a number for each stage.
 * @return           A row a year: totals[ : , DIAGNOSES()] and so on.
 */
matrix project_stages(int steps, int in_full, int with_cases, vector hazard, matrix rho, vector gamma,
                      data vector entry, data real delta, data vector population, data vector initial) {
  int n = rows(rho), last = cols(rho), years = rows(rho) %/% steps;
  int follows_all = last == 6 && (in_full || with_cases);
  vector[n] at_start = hazard[of_steps(n, 1)], at_end = hazard[of_steps(n, 3)];
  vector[n] force = (at_start + 4 * hazard[of_steps(n, 2)] + at_end) / (6 * steps);
  vector[n] susceptible = susceptibles(force, population, delta / steps);
  vector[n] infected = force .* susceptible, infected_rise = (at_end - at_start) .* susceptible / steps;
  matrix[years, YEARS_WAITED() + 2 * last] totals = rep_matrix(0, years, YEARS_WAITED() + 2 * last);

  vector[last] first = rep_vector(0, last), first_waited = first;
  if (rows(initial) > 0) {
    matrix[last, 2] steady = steady_state(rho[1]' + gamma + delta, gamma, entry);
    first = rows(initial) > 1 ? initial : initial[1] * steady[ : , 1] / sum(steady[ : , 1]);
    first_waited = first .* steady[ : , 2];
  }

  // Eqs. 2-6, for three copies of the chain: the undiagnosed; everyone, as if there were no diagnosis
  // and no ART; and the years since infection, summed over the undiagnosed. Each is a mean over the step.
  array[last] vector[n] undiagnosed, change, everyone, everyone_change, waited, waited_change;
  for (j in 1 : last) {
    real from_acute = j == 1 || j == 6 ? 0 : gamma[1] * entry[j - 1] / steps;
    real from_above = j <= 2 ? 0 : gamma[j - 1] / steps;
    vector[n] testing = rho[ : , j] / steps, leaving = testing + (gamma[j] + delta) / steps;
    vector[n] entering = j == 1 ? infected : inflow(undiagnosed, j, from_acute, from_above);
    vector[n] stock = stage_stock(leaving, entering,
                                  j == 1 ? infected_rise : inflow(change, j, from_acute, from_above));
    change[j] = changes(stock);
    if (rows(initial) > 0) {
      stock += remnant(first[j], leaving);
      change[j] += remnant_changes(first[j], leaving);
    }
    undiagnosed[j] = stage_mean(leaving, entering, change[j]);
    totals[ : , YEARS_WAITED() + j] = by_year(testing .* undiagnosed[j], steps);

    if (follows_all && j < 6) {
      vector[n] untested = rep_vector((gamma[j] + delta) / steps, n);
      vector[n] joining = j == 1 ? infected : inflow(everyone, j, from_acute, from_above);
      everyone_change[j] = changes(stage_stock(untested, joining, j == 1 ? infected_rise
                                               : inflow(everyone_change, j, from_acute, from_above)));
      if (rows(initial) > 0) {
        everyone_change[j] += remnant_changes(first[j], untested);
      }
      everyone[j] = stage_mean(untested, joining, everyone_change[j]);
    }
    if (in_full) {
      vector[n] ageing = undiagnosed[j] / steps, ageing_rise = change[j] / steps;
      if (j > 1) {
        ageing += inflow(waited, j, from_acute, from_above);
        ageing_rise += inflow(waited_change, j, from_acute, from_above);
      }
      waited_change[j] = changes(stage_stock(leaving, ageing, ageing_rise));
      if (rows(initial) > 0) {
        waited_change[j] += remnant_changes(first_waited[j], leaving);
      }
      waited[j] = stage_mean(leaving, ageing, waited_change[j]);
      totals[ : , YEARS_WAITED()] = totals[ : , YEARS_WAITED()] + by_year(testing .* waited[j], steps);
      totals[ : , YEARS_WAITED() + last + j] = to_matrix(stock, steps, years)[steps %/% 2]';
    }
  }

  vector[years] early = diagnoses_by_stage(totals)[ : , 1 : last - 1] * rep_vector(1, last - 1);
  vector[years] late = totals[ : , YEARS_WAITED() + last];
  totals[ : , DIAGNOSES()] = early + late;
  totals[ : , HIV_DIAGNOSES()] = early;
  totals[ : , AIDS_DIAGNOSES()] = late;
  totals[ : , POSTMORTEM_DIAGNOSES()] = by_year(gamma[last] / steps * undiagnosed[last], steps);
  totals[ : , AIDS_CASES()] = follows_all
    ? late + by_year(gamma[5] / steps * (everyone[5] - undiagnosed[5]), steps) : late;
  if (in_full) {
    totals[ : , INFECTIONS()] = by_year(infected, steps);
    totals[ : , SUSCEPTIBLE()] = by_year(susceptible, steps) / steps;
  }
  return totals;
}

/** Diagnosis rates by step and stage, with shocks to all but the last, which may be a sixth: AIDS. */
matrix shocked_rates(matrix rate, vector shock, int stages, data real aids_rate) {
  return append_col(rep_matrix(shock, stages - 1) .* rate[ : , 1 : stages - 1],
                    stages == 6 ? rep_vector(aids_rate, rows(rate)) : rate[ : , 5]);
}

/**
 * The mean of each reported count; 1e-3 keeps it above zero. A part that is a reported total less
 * the other part has that part's place in `other`, and the total's in `at`.
 */
vector reported_counts(matrix totals, vector share, data array[] int at, data array[] int other) {
  vector[size(at)] mu = to_vector(totals)[at] .* share + 1e-3;
  return max(other) > 1 ? fmax(mu - append_row(0, mu)[other], 0) + 1e-3 : mu;
}
