/*
 * The Gamma ramp of the diagnosis rate (Mahiane et al. 2019, section 1).
 *
 * Stan's gamma_cdf() has a wrong gradient in its shape, so the distribution function is summed:
 *   F(x; z) = sum over n >= 0 of x^(z + n) exp(-x) / Gamma(z + n + 1).
 */

/** How many terms make the sum exact to rounding for every x up to longest. */
int ramp_terms(int longest) {
  return 2 * longest + 50;
}

/** The part of each term that is free of z: the Poisson probability of n at mean x. */
matrix ramp_weights(vector x, int terms) {
  matrix[rows(x), terms] weights;
  for (n in 1 : terms) {
    weights[ : , n] = exp((n - 1) * log(x) - x - lgamma(n));
  }
  return weights;
}

/** F(x; z) with scale 1 for rising x > 0, given ramp_weights(x). */
vector gamma_ramp(data vector x, real z, data matrix weights) {
  vector[cols(weights)] n = linspaced_vector(cols(weights), 1, cols(weights));
  real longest = x[rows(x)];
  return exp(z * log(x / longest)) .* (weights * exp(z * log(longest) + lgamma(n) - lgamma(z + n)));
}

/** F at the middle of each year from the start of diagnosis, and zero in the years before it. */
vector ramp_by_year(int years, real z, data matrix weights) {
  int n = rows(weights);
  return append_row(rep_vector(0, years - n), gamma_ramp(linspaced_vector(n, 0.5, n - 0.5), z, weights));
}

/**
 * The diagnosis rate by year and cell: effort(t) ((1 - w) m + 0.03 w), times a ratio for women.
 * m is untreated mortality, and w the weight of testing that does not depend on illness. 0.03 is
 * a typical m of the undiagnosed, and only sets the scale of w.
 */
array[] vector diagnosis_rates(vector effort, real w, real log_sex_ratio,
                               data array[] vector mortality, data vector is_female) {
  array[rows(effort)] vector[rows(is_female)] rate;
  for (y in 1 : rows(effort)) {
    vector[rows(is_female)] of_men = ((1 - w) * effort[y]) * mortality[y] + 0.03 * w * effort[y];
    rate[y] = max(is_female) > 0 ? of_men .* (1 + expm1(log_sex_ratio) * is_female) : of_men;
  }
  return rate;
}

/**
 * Rates by step for acute infection and four CD4 stages, from their logarithm by year: a common
 * level, and three orthonormal contrasts between the CD4 stages. Acute infection goes with the first.
 */
matrix log_linear_rates(vector level, vector effect, matrix effect_drift, data matrix basis,
                        data matrix diagnosable, data array[] int year_of_step) {
  matrix[rows(level), 3] contrasts = rep_matrix(effect', rows(level));
  if (cols(basis) > 0) {
    contrasts += basis * effect_drift;
  }
  return (diagnosable .* exp(rep_matrix(level, 5) + contrasts * diag_pre_multiply(
    inv_sqrt([20, 4, 20]'), [[-3, -3, -1, 1, 3], [1, 1, -1, -1, 1], [-1, -1, 3, -3, 1]])))[year_of_step];
}
