/* The incidence curves of Mahiane et al. 2019, section 1.2. Time is in calendar years. */

/** (16): logistic(-c + alpha (t - 1970)). */
vector single_logistic(data vector t, real c, real alpha) {
  return inv_logit(alpha * (t - 1970) - c);
}

/** (15): logistic(alpha (t - t0)) (2 a logistic(-beta (t - t0)) + b). */
vector double_logistic(data vector t, real alpha, real beta, real t0, real a, real b) {
  return inv_logit(alpha * (t - t0)) .* (2 * a * inv_logit(beta * (t0 - t)) + b);
}

/**
 * (19): highest i^2 / (1 + i^2), where i is quadratic between knots, with a continuous value and
 * slope. Time s runs from 0 to 1 over the years of data, and the pieces' lengths are
 * softmax(knot_logit, 0).
 */
vector segmented_polynomial(data vector s, real start, real slope, vector curvature,
                            vector knot_logit, real highest) {
  vector[4] knot = cumulative_sum(softmax(append_row(knot_logit, 0)));
  vector[rows(s)] i = start + slope * s + curvature[1] * square(s);
  for (k in 1 : 3) {
    i += (curvature[k + 1] - curvature[k]) * square(fmax(s - knot[k], 0));
  }
  return highest * square(i) ./ (1 + square(i));
}

/** The transmission rate of (21): log r = r0 + (r_inf - r0) logistic(alpha (t - t_mid)). */
vector r_logistic(data vector t, real r0, real r_inf, real alpha, real t_mid) {
  return exp(r0 + (r_inf - r0) * inv_logit(alpha * (t - t_mid)));
}

/**
 * The later coefficients of the spline of Vesga et al. 2014, which are kept above zero. The prior
 * on their second differences, of variance tau2, is added to the target with its Jacobian.
 */
vector with_smoothing_prior_lp(vector raw, vector first, real tau2) {
  int n = rows(raw);
  vector[n] later = log1p_exp(raw);
  vector[3 + n] beta = append_row(first, later);
  target += normal_lpdf(later | 2 * segment(beta, 3, n) - segment(beta, 2, n), sqrt(tau2))
            + sum(log_inv_logit(raw));
  return later;
}
