/* Who starts ART. */

/**
 * Guideline rates (Mahiane et al. 2019, section 1.1): 4 a year for the eligible, and for the others
 * min(4, 3 logistic(epsilon) mu_c / mu_0), where relative_mortality is mu_c / mu_0.
 */
vector guideline_rate(data vector eligible, data vector relative_mortality, real epsilon) {
  return 4 * eligible + (1 - eligible) .* fmin(3 * inv_logit(epsilon) * relative_mortality, 4);
}

/** min(x, most) for x >= 0, with the corner rounded so that gradients stay continuous. */
vector saturated(vector x, real most) {
  return x ./ sqrt(1 + square(x / most));
}

/**
 * The share of each CD4 category's diagnosed who start ART, to add `needed` people.
 *
 * As in Spectrum, the places are split between two rules, each of which spreads its part in
 * proportion to a weight by category. Places that the eligible cannot fill go to the other
 * diagnosed people. No share exceeds `most`.
 *
 * What saturates is the rate of starting. A rate times a step, x, takes the share x / (1 + x / 2) of
 * those who wait beforehand, so a share's bound falls as it rises. A fixed one would need far shorter steps.
 */
vector starting_shares(real needed, vector diagnosed, data vector first_rule,
                       data vector second_rule, data real first_part, data real most) {
  vector[7] asked = first_rule * (needed * first_part / (dot_product(first_rule, diagnosed) + 1e-9))
                    + second_rule * (needed * (1 - first_part)
                                     / (dot_product(second_rule, diagnosed) + 1e-9));
  vector[7] bound = most / (2 - most) * (2 - saturated(asked, most));
  vector[7] shares = asked ./ sqrt(1 + square(asked ./ bound));
  vector[7] room = most - shares;
  real spill = (needed - dot_product(shares, diagnosed)) / (dot_product(room, diagnosed) + 1e-9);
  return shares + room * (spill / sqrt(1 + square(spill)));
}

// The rules by which ART starts in a step. The first two hold for whole years, and NO_ART never returns.
int NO_ART() { return 0; }
int BY_GUIDELINE() { return 1; }
int TO_COUNT() { return 2; }
int TO_COVERAGE() { return 3; } // of the eligible
int HOLDING_COVERAGE() { return 4; } // of the diagnosed, as it was at the last report

/**
 * Each step's target. Counts before the first report are in proportion to the infections so far.
 * Where coverage holds, `given` is the years since the last report, and the target an odds ratio.
 */
vector art_targets(data vector given, data array[] int rule, int n_before_reports, vector risk,
                   real coverage_change) {
  int n = n_before_reports;
  int n_held = 0;
  for (t in 1 : size(rule)) {
    n_held += rule[t] == HOLDING_COVERAGE();
  }
  vector[rows(given)] wanted = given;
  if (n > 0 && rule[max(n, 1)] == TO_COUNT()) {
    vector[n] so_far = cumulative_sum(head(risk, n) + 1e-30);
    wanted[1 : n] = head(given, n) .* so_far / so_far[n];
  }
  if (n_held > 0) {
    wanted[size(rule) - n_held + 1 : ] = exp(coverage_change * sqrt(tail(given, n_held)));
  }
  return wanted;
}

/** How many must start to bring those who are staying up to the number wanted: a smooth max(gap, 0). */
real starts_needed(real wanted, real staying) {
  real corner = 0.001 * wanted + 0.01;
  return corner * log1p_exp((wanted - staying) / corner);
}
