/*
 * The integrals of the exponential scheme, (9)-(12) of Mahiane et al. 2019. Arguments are total
 * exit rates times the step. With simpson = 1 they follow the printed Simpson rule, which needs a
 * short step; otherwise they are exact.
 */

/** Simpson's rule for the integral of exp(-a u - b (1 - u)) over u in (0, 1). */
vector simpson_rule(vector a, vector b) {
  return (exp(-a) + 4 * exp(-0.5 * (a + b)) + exp(-b)) / 6;
}

/** The bracket of (10): the share of an even inflow that is still there at the step's end. */
vector inflow_survival(vector a, int simpson) {
  if (simpson) {
    return simpson_rule(a, 0 * a);
  }
  return -expm1(-a) ./ a;
}

/** The first bracket of (11) and (12): staying under exits a, moving on, then staying under b. */
vector transfer_survival(vector a, vector b, int simpson) {
  if (simpson) {
    return simpson_rule(a, b);
  }
  vector[rows(a)] gap = 0.5 * (a - b);
  vector[rows(a)] distance = sqrt(square(gap) + 1e-14); // |gap|, smooth where the rates meet
  return exp(distance - b - gap) .* expm1(-2 * distance) ./ (-2 * distance);
}

/** The last bracket of (11) and (12) as printed: two moves within one step. */
vector simpson_two_moves(vector a, vector b) {
  return (simpson_rule(a, b) + 2 * simpson_rule(0.5 * a, 0.5 * b)) / 6;
}

/** The share of an even inflow that moves on at this rate within the step, and is then still there. */
vector moved_inflow_survival(vector rate, vector a, vector b, vector transferred, int simpson) {
  if (simpson) {
    return rate .* simpson_two_moves(a, b);
  }
  return (rate .* inflow_survival(b, 0) - transferred) ./ a;
}
