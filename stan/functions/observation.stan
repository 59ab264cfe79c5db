/* Observation models, pointwise and with all constants. Counts may be fractional. */

/** Poisson: (23) of Mahiane et al. 2019. */
vector poisson_terms(data vector count, vector mu) {
  return count .* log(mu) - mu - lgamma(count + 1);
}

/** Negative binomial with mean mu and variance mu + mu^2 / phi. */
vector negative_binomial_terms(data vector count, vector mu, vector phi) {
  return lgamma(count + phi) - lgamma(phi) - lgamma(count + 1) - phi .* log1p(mu ./ phi)
         + count .* log(mu ./ (mu + phi));
}

/** Negative binomial if overdispersed, and otherwise Poisson. */
vector poisson_or_negative_binomial_terms(data vector count, vector mu, vector phi, int overdispersed) {
  if (overdispersed) {
    return negative_binomial_terms(count, mu, phi);
  }
  return poisson_terms(count, mu);
}

/** phi for a coefficient of variation beyond Poisson's. The cap keeps lgamma() precise. */
vector size_of_cv(vector log_cv) {
  return inv(exp(2 * log_cv) + 1e-6);
}

/** Binomial, for effective sample sizes too. */
vector binomial_terms(data vector positive, data vector tested, vector p) {
  return lgamma(tested + 1) - lgamma(positive + 1) - lgamma(tested - positive + 1)
         + positive .* log(p) + (tested - positive) .* log1m(p);
}

/** The mean of n Gamma values with mean mu and shape alpha; shape = n alpha. Replaces (25). */
vector gamma_mean_terms(data vector observed, vector mu, vector shape) {
  vector[rows(mu)] ratio = observed ./ mu;
  return shape .* (log(shape .* ratio) - ratio) - lgamma(shape) - log(observed);
}

/**
 * Each row of counts given its total, so that people without a category bias nothing:
 * Dirichlet-multinomial with concentration phi, or multinomial if not overdispersed.
 */
vector composition_terms(data matrix count, matrix share, real phi, int overdispersed) {
  vector[cols(count)] ones = rep_vector(1, cols(count));
  vector[rows(count)] total = count * ones;
  vector[rows(count)] orderings = lgamma(total + 1) - lgamma(count + 1) * ones;
  if (overdispersed) {
    return orderings + lgamma(phi) - lgamma(total + phi)
           + (lgamma(count + phi * share) - lgamma(phi * share)) * ones;
  }
  return orderings + (count .* log(share)) * ones;
}

/** One for each year that is not after the last, and otherwise zero. */
vector up_to(array[] int year, int last) {
  return fmax(fmin(last + 1 - to_vector(year), 1), 0);
}

/** Rows scaled to add up to one. No share is exactly zero. */
matrix row_shares(matrix amounts) {
  matrix[rows(amounts), cols(amounts)] positive = amounts + 1e-9;
  return positive ./ rep_matrix(positive * rep_vector(1, cols(amounts)), cols(amounts));
}

/** Counts with mean mu. The bounds are those of Stan's generators, which a prior can exceed. */
vector counts_rng(vector mu, vector phi, int overdispersed) {
  vector[rows(mu)] counts;
  for (i in 1 : rows(mu)) {
    real rate = mu[i];
    if (overdispersed) {
      rate *= gamma_rng(phi[i], phi[i]);
    }
    counts[i] = poisson_rng(fmin(fmax(rate, 1e-12), 1e9));
  }
  return counts;
}

/** Counts by category with the given totals; see composition_terms(). */
matrix composition_rng(data array[] int total, matrix share, real phi, int overdispersed) {
  matrix[rows(share), cols(share)] counts;
  for (i in 1 : rows(share)) {
    vector[cols(share)] weight = share[i]';
    if (overdispersed) {
      for (j in 1 : cols(share)) {
        weight[j] = gamma_rng(phi * share[i, j], 1) + 1e-200;
      }
    }
    int left = total[i];
    for (j in 1 : cols(share)) {
      int drawn = binomial_rng(left, fmin(weight[j] / sum(weight[j : cols(share)]), 1));
      counts[i, j] = drawn;
      left -= drawn;
    }
  }
  return counts;
}

/** These years, with the last in place of any that is later. */
array[] int at_most(data array[] int year, int last) {
  array[size(year)] int held;
  for (i in 1 : size(year)) {
    held[i] = min(year[i], last);
  }
  return held;
}
