/*
 * Effects u ~ normal(0, sigma), in coordinates z that stay near standard normal at every sigma.
 *
 * Along each column of an orthogonal `rotation` the data act roughly as a Gaussian likelihood,
 * exp(shift w - precision w^2 / 2). Given sigma, w then has variance v = 1 / (precision + sigma^-2)
 * and mean v shift, and z is w standardised. Zero precision and shift give the non-centred form.
 * These three inputs change how fast a sampler moves, never the posterior.
 */

/** The effects for which z stands. */
vector effect_values(vector z, real sigma, data matrix rotation, data vector precision,
                     data vector shift) {
  if (rows(z) == 0) {
    return z;
  }
  vector[rows(z)] variance = inv(precision + inv_square(sigma));
  return rotation * (variance .* shift + sqrt(variance) .* z);
}

/** The log density of z: that of its effects, and the Jacobian. */
real effect_lpdf(vector effects, real sigma, data vector precision) {
  if (rows(effects) == 0) {
    return 0;
  }
  return normal_lpdf(effects | 0, sigma) - 0.5 * sum(log(precision + inv_square(sigma)));
}

/** The effects for which z stands, whose density is added to the target. */
vector with_effect_prior_lp(vector z, real sigma, data matrix rotation, data vector precision,
                            data vector shift) {
  vector[rows(z)] effects = effect_values(z, sigma, rotation, precision, shift);
  target += effect_lpdf(effects | sigma, precision);
  return effects;
}

/** A smooth multiplier by year: exp(basis sd z), where z is standard normal. Without z it is one. */
vector smooth_factor(data matrix basis, real log_sd, vector z) {
  return rows(z) == 0 ? rep_vector(1, rows(basis)) : exp(basis * (exp(log_sd) * z));
}

/** Known factors, each times the estimated one that `which` names, or times one where it is zero. */
vector factors(data vector known, vector estimated, data array[] int which) {
  vector[rows(known)] product = known;
  for (i in 1 : size(which)) {
    if (which[i] > 0) {
      product[i] *= estimated[which[i]];
    }
  }
  return product;
}

/** z itself, whose standard normal density is added to the target. */
vector with_standard_prior_lp(vector z) {
  if (rows(z) > 0) {
    target += std_normal_lpdf(z);
  }
  return z;
}
