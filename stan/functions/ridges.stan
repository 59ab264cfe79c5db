/*
 * Data fix the size of an epidemic, not its curve's parameters, so their posterior is a curved ridge.
 * These changes of coordinates straighten it. Each adds its Jacobian, so it changes how fast a sampler
 * moves, and never the posterior. Needs incidence.stan.
 *
 * Each takes a curve's unbounded parameters, in the order of its rates.stan. `window` has weights by
 * time that add up to one, on the years that data speak for. Without it nothing changes.
 */

/** Each parameter is a quadratic in the coordinates z before its own, plus a multiple of its own. */
vector bent(vector z, data matrix weights) {
  vector[rows(z) + 1] x = append_row(1, z);
  return rows(weights) == 0 ? z : weights * to_vector(x * x');
}

/** The last coordinate is log(-logit(incidence)) at the window's mean time, in place of that in 1970. */
vector by_logit_level_lp(vector x, data vector time, data vector window) {
  vector[rows(x)] raw = x;
  if (rows(window) > 0) {
    raw[2] = log(exp(x[2]) + exp(x[1]) * (dot_product(window, time) - 1970));
    target += x[2] - raw[2];
  }
  return raw;
}

/** The last coordinate is log(-log(mean incidence)), in place of log(-log(b)). */
vector by_level_lp(vector x, data vector time, data vector window) {
  vector[rows(x)] raw = x;
  if (rows(window) > 0) {
    raw[5] = log(exp(x[5]) + log(dot_product(window, double_logistic(time, exp(x[3]), exp(x[1]),
                                                                     1970 + exp(x[4]), exp(x[2]), 1))));
    target += x[5] - raw[5];
  }
  return raw;
}

/** The last three coordinates are an early, a middle and a late mean of i(s), in place of its curvatures. */
vector by_means_lp(vector x, data vector s, data vector window) {
  vector[rows(x)] raw = x;
  if (rows(window) > 0) {
    vector[rows(s)] u = cumulative_sum(window) - 0.5 * window;
    matrix[3, rows(s)] means = 3 * append_col(append_col(window .* square(1 - u), 2 * window .* u .* (1 - u)),
                                              window .* square(u))';
    vector[4] knot = cumulative_sum(softmax(append_row(x[1 : 3], 0)));
    matrix[3, 3] of_change; // in curvature, at each knot
    for (k in 1 : 3) {
      of_change[ : , k] = means * square(fmax(s - knot[k], 0));
    }
    raw[5 : 7] = (exp(x[4]) + cumulative_sum(of_change \ (x[5 : 7] - exp(x[4]) * (means * square(s))))) .* [-1, 1, -1]';
    target += -log_determinant(of_change);
  }
  return raw;
}

/** The last coordinate is the log of the seed as grown by the time of the window, in place of log(iota). */
vector by_grown_seed(vector x, data vector time, data vector window) {
  vector[rows(x)] raw = x;
  if (rows(window) > 0) {
    raw[5] = x[5] - (time[2] - time[1]) * dot_product(1 - cumulative_sum(window) + 0.5 * window,
                                                      r_logistic(time, x[2], x[4], exp(x[1]), x[3]));
  }
  return raw;
}
