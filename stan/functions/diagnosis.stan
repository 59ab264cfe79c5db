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
