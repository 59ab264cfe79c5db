/* Regions and their neighbours (Wolock et al. 2019). */

/** Sums of successive runs of values. Run i ends at element last[i], and none is empty. */
vector run_sums(vector values, data array[] int last) {
  vector[size(last)] running = cumulative_sum(values)[last];
  return running - append_row(0, head(running, size(last) - 1));
}

/**
 * The sum over j of w(r, j) x[j] in (20). Each region has the same number of slots for itself and
 * its neighbours, column after column; spare slots have no weight.
 */
vector mixed(vector x, data array[] int source, data vector weight) {
  int slots = size(source) %/% rows(x);
  return to_matrix(weight .* x[source], rows(x), slots) * rep_vector(1, slots);
}

/**
 * (9): the share of each origin's patients who take each route. Routes are grouped by origin. Home
 * has odds of one, and a route away has its destination's m times `away`.
 */
vector attendance_shares(vector log_m, data array[] int origin, data array[] int destination,
                         data vector away, data vector home, data array[] int last_route) {
  vector[size(origin)] odds = home + away .* exp(log_m)[destination];
  return odds ./ run_sums(odds, last_route)[origin];
}

/**
 * The second prior of (22) and (24): normal(0, 1) on the differences between each region's (row's)
 * successive coefficients. Its product with their normal(0, sigma) prior has a constant that depends
 * on sigma through the eigenvalues of D'D, where D takes differences.
 */
real ties(matrix effects, real sigma) {
  int n = cols(effects);
  vector[n] eigenvalues = 2 - 2 * cos(pi() / n * linspaced_vector(n, 0, n - 1));
  return 0.5 * rows(effects) * sum(log1p(square(sigma) * eigenvalues))
         - 0.5 * dot_self(to_vector(effects[ : , 2 : n] - effects[ : , 1 : n - 1]));
}

/** Beta-binomial with mean p and concentration phi, for effective sample sizes too. */
vector beta_binomial_terms(data vector positive, data vector tested, vector p, vector phi) {
  vector[rows(p)] a = phi .* p;
  return lgamma(tested + 1) - lgamma(positive + 1) - lgamma(tested - positive + 1)
         + lgamma(positive + a) + lgamma(tested - positive + phi - a) - lgamma(a) - lgamma(phi - a)
         + (lgamma(phi) - lgamma(tested + phi));
}

/** The log likelihood of test results: binomial as in the paper, or beta-binomial. */
vector test_terms(data vector positive, data vector tested, vector p, vector phi, int overdispersed) {
  return overdispersed ? beta_binomial_terms(positive, tested, p, phi)
         : binomial_terms(positive, tested, p);
}

/** Proportions that would be observed in samples of these sizes. */
vector proportions_rng(data array[] int tested, vector p, vector phi, int overdispersed) {
  vector[rows(p)] observed;
  for (i in 1 : rows(p)) {
    real chance = fmin(fmax(p[i], 1e-12), 1 - 1e-12);
    if (overdispersed) {
      real yes = gamma_rng(phi[i] * chance, 1) + 1e-300;
      chance = yes / (yes + gamma_rng(phi[i] * (1 - chance), 1));
    }
    observed[i] = binomial_rng(tested[i], chance) * inv(tested[i]);
  }
  return observed;
}

/** Effects from coordinates that are centred (power 0), non-centred (power 1) or in between. */
vector scaled(vector raw, real sigma, data real power) {
  return rows(raw) == 0 || power == 0 ? raw : raw * sigma ^ power;
}

/** Independent normal(0, sigma) effects, of which there may be none, and the Jacobian of scaled(). */
real effects_lpdf(vector effects, real sigma, data real power) {
  return rows(effects) == 0 ? 0 : normal_lpdf(effects | 0, sigma) + power * rows(effects) * log(sigma);
}

/** Values by region (rows), under their totals for each group of regions. */
matrix with_groups(matrix by_region, data matrix in_group) {
  return append_row(in_group * by_region, by_region);
}
