/*
 * One birth cohort by the scheme of Mahiane et al. 2019, section 1. It has no parameters.
 *
 * People are first followed by their step of infection w, which gives the averaged rates (3)-(6),
 * the time to diagnosis (7) and CD4 at diagnosis (8). Those rates then drive (9)-(14). As in the
 * paper there is no background mortality.
 *
 * A matrix has a row for each w. With the Markov chain its columns are the present CD4 category;
 * with Algorithm 1 they are the category at infection, whose path is then known.
 */
functions {
  #include functions/exponential_step.stan
  #include functions/art.stan

  /** Each element held within 0 and 1. */
  matrix clamped(matrix x) {
    return fmin(fmax(x, 0), 1);
  }

  /**
   * Algorithm 1 for a time. A position of c - 1 + f is the share f of the way through category c,
   * which takes wait[c] years in all, so progress carries over from one age band to the next.
   */
  matrix advanced(matrix position, vector wait, real time) {
    matrix[rows(position), 7] clock = rep_matrix(time, rows(position), 7);
    matrix[rows(position), 7] next = rep_matrix(0, rows(position), 7);
    for (c in 1 : 6) {
      clock += wait[c] * clamped(position - (c - 1));
    }
    for (c in 1 : 6) {
      next += clamped(clock / wait[c]);
      clock -= wait[c];
    }
    return next;
  }

  /** 1 where a position lies in category c. */
  matrix in_category(matrix position, int c) {
    return 1 - fmin(abs(floor(position + 1e-9) - (c - 1)), 1);
  }

  /** The value of each element's present category. */
  matrix looked_up(vector values, matrix position) {
    matrix[rows(position), 7] found = rep_matrix(0, rows(position), 7);
    for (c in 1 : 7) {
      found += values[c] * in_category(position, c);
    }
    return found;
  }

  /** The probabilities of moving between categories in a time: rows from, columns to. */
  matrix chain(vector rate, real time) {
    matrix[7, 7] generator = rep_matrix(0, 7, 7);
    for (c in 1 : 6) {
      generator[c, c] = -rate[c];
      generator[c, c + 1] = rate[c];
    }
    return matrix_exp(generator * time);
  }

  /**
   * (9)-(12) as a matrix on (S, undiagnosed, diagnosed, treated, ever diagnosed in the step).
   * Arguments are rates times the step.
   */
  matrix step_matrix(real lambda, real delta, real eta, vector mortality, int simpson) {
    vector[4] leaving = [lambda, mortality[1] + delta, mortality[2] + eta, mortality[3]]';
    vector[3] onward = [lambda, delta, eta]';
    matrix[5, 5] m = rep_matrix(0, 5, 5);
    if (simpson) {
      vector[3] one_move = simpson_rule(leaving[1 : 3], leaving[2 : 4]);
      vector[2] two_moves = simpson_two_moves(leaving[2 : 3], leaving[3 : 4]);
      for (i in 1 : 4) {
        m[i, i] = exp(-leaving[i]);
      }
      for (i in 1 : 3) {
        m[i + 1, i] = onward[i] * one_move[i];
      }
      for (i in 1 : 2) {
        m[i + 2, i] = onward[i] * onward[i + 1] * two_moves[i];
      }
      m[5, 1] = m[3, 1];
      m[5, 2] = m[3, 2] + m[4, 2];
      return m;
    }
    for (i in 1 : 4) {
      m[i, i] = -leaving[i];
    }
    for (i in 1 : 3) {
      m[i + 1, i] = onward[i];
    }
    m[5, 2] = delta;
    return matrix_exp(m);
  }
}
data {
  int<lower=1> n_years; // from the 15th birthday
  int<lower=1> steps; // a year
  int<lower=0, upper=1> simpson; // the printed (10)-(12), or their exact integrals
  int<lower=0, upper=1> algorithm1; // or the Markov chain
  vector<lower=0>[n_years * steps] incidence, diagnosis_scale; // lambda and delta-bar, at mid-step
  array[n_years] vector<lower=0>[7] initial_cd4, progression, mortality;
  array[n_years] matrix<lower=0>[3, 7] art_mortality; // by time on ART and CD4 at its start
  array[n_years] int<lower=0, upper=1> has_art;
  array[n_years] vector<lower=0>[7] eligible, relative_mortality;
  real epsilon;
  vector<lower=0>[7] cd4_upper, cd4_value;
}
transformed data {
  int n = n_years * steps;
  real tau = 1.0 / steps;
  real tiny = 1e-300;
  vector[7] ones = rep_vector(1, 7);
  matrix[n, 7] position = rep_matrix(linspaced_row_vector(7, 0, 6), n);
  matrix[n, 7] undiagnosed_by_w = rep_matrix(0, n, 7);
  matrix[n, 7] diagnosed_by_w = rep_matrix(0, n, 7);
  matrix[n, 7] never_diagnosed = rep_matrix(0, n, 7); // for the curves of Figures 2 to 4
  matrix[n, 7] treated_by_start = rep_matrix(0, n, 7);
  vector[5] state = [1, 0, 0, 0, 0]';
  matrix[n, 14] series;
  // By step of infection and year of age; Figure 4 also by time on ART.
  matrix[n, n_years] cd4_curve = rep_matrix(not_a_number(), n, n_years);
  matrix[n, n_years] mortality_curve = cd4_curve;
  array[3] matrix[n, n_years] art_curve = rep_array(cd4_curve, 3);

  for (t in 1 : n) {
    int y = (t - 1) %/% steps + 1;
    vector[6] wait = log(cd4_upper[1 : 6] ./ cd4_upper[2 : 7]) ./ progression[y][1 : 6];
    matrix[7, 7] half_chain = chain(progression[y], 0.5 * tau);
    real infected = state[1] * -expm1(-incidence[t] * tau);

    // To the middle of the step, where this step's infections join.
    if (t > 1) {
      if (algorithm1) {
        position[1 : t - 1] = advanced(position[1 : t - 1], wait, 0.5 * tau);
      } else {
        undiagnosed_by_w *= half_chain;
        diagnosed_by_w *= half_chain;
        never_diagnosed *= half_chain;
      }
    }
    undiagnosed_by_w[t] = infected * initial_cd4[y]';
    never_diagnosed[t] = initial_cd4[y]';
    vector[t] since = tau * (t - linspaced_vector(t, 1, t));
    vector[t] exposure = append_row(rep_vector(tau, t - 1), 0.5 * tau);

    matrix[t, 7] at = position[1 : t];
    matrix[t, 7] m_un = looked_up(mortality[y], at);
    matrix[t, 7] eta = has_art[y]
                       * looked_up(guideline_rate(eligible[y], relative_mortality[y], epsilon), at);
    matrix[t, 7] cd4 = looked_up(cd4_value, at);
    if (algorithm1) { // CD4 falls exponentially within each category but the last
      cd4 = rep_matrix(log(cd4_upper[1]), t, 7) + log(cd4_value[7] / cd4_upper[7]) * in_category(at, 7);
      for (c in 1 : 6) {
        cd4 += log(cd4_upper[c + 1] / cd4_upper[c]) * clamped(at - (c - 1));
      }
      cd4 = exp(cd4);
    }
    matrix[t, 7] m_dt = rep_matrix(art_mortality[y][3], t);
    for (w in max(t - steps + 1, 1) : t) {
      m_dt[w] = art_mortality[y][1 + (since[w] >= 0.5 - 1e-9)];
    }

    // Person-time in each compartment, which weights the rates in (3)-(8).
    matrix[t, 7] leaving_u = (1 + diagnosis_scale[t]) * m_un + 1e-9;
    matrix[t, 7] time_u = undiagnosed_by_w[1 : t] .* -expm1(-diag_pre_multiply(exposure, leaving_u))
                          ./ leaving_u;
    matrix[t, 7] diagnoses = diagnosis_scale[t] * m_un .* time_u;
    matrix[t, 7] leaving_d = m_un + eta + 1e-9;
    matrix[t, 7] stay_d = -expm1(-tau * leaving_d) ./ leaving_d;
    matrix[t, 7] time_d = diagnosed_by_w[1 : t] .* stay_d + diagnoses .* (1 - stay_d / tau) ./ leaving_d;
    for (c in 1 : 7) {
      treated_by_start[t, c] = sum(eta .* time_d .* in_category(at, c));
    }
    matrix[t, 7] time_a = diag_pre_multiply(exposure, treated_by_start[1 : t]);
    undiagnosed_by_w[1 : t] = undiagnosed_by_w[1 : t] - leaving_u .* time_u;
    diagnosed_by_w[1 : t] = diagnosed_by_w[1 : t] + diagnoses - leaving_d .* time_d;
    treated_by_start[1 : t] = treated_by_start[1 : t] .* exp(-diag_pre_multiply(exposure, m_dt));
    matrix[t, 7] survivors = never_diagnosed[1 : t]
                             .* exp(-diag_pre_multiply(exposure - 0.5 * tau, m_un)); // at mid-step
    never_diagnosed[1 : t] = survivors .* exp(-0.5 * tau * m_un);

    real delta = sum(diagnoses) / (sum(time_u) + tiny); // (3)
    real initiation = sum(eta .* time_d) / (sum(time_d) + tiny); // (5), which is printed as m_dt
    vector[3] averaged = [sum(m_un .* time_u) / (sum(time_u) + tiny), // (4)
                          sum(m_un .* time_d) / (sum(time_d) + tiny),
                          sum(m_dt .* time_a) / (sum(time_a) + tiny)]'; // (6), printed as eta

    matrix[5, 5] move = step_matrix(incidence[t] * tau, delta * tau, initiation * tau,
                                    averaged * tau, simpson);
    vector[5] before = append_row(state[1 : 4], 0);
    state = move * before;
    real plhiv = sum(state[2 : 4]) + tiny;
    series[t] = [state[1], state[2], state[3], state[4], state[2] / plhiv, // (13)
                 state[5] / plhiv, // (14), counting only the flow out of the undiagnosed
                 (state[3] + state[4] - before[3] * move[3, 3] - before[4] * move[4, 4]) / plhiv,
                 delta, initiation, averaged[1], averaged[2], averaged[3],
                 sum(diag_pre_multiply(since, diagnoses)) / sum(diagnoses), // (7)
                 sum(cd4 .* diagnoses) / sum(diagnoses)]; // (8)

    if ((t - 1) % steps == 0) {
      matrix[t, 7] alive = diag_pre_multiply(inv(survivors * ones), survivors);
      cd4_curve[1 : t, y] = (alive .* cd4) * ones;
      mortality_curve[1 : t, y] = (alive .* m_un) * ones;
      for (d in 1 : 3) {
        art_curve[d, 1 : t, y] = (alive .* looked_up(art_mortality[y][d]', at)) * ones;
      }
    }

    // On to the end of the step.
    if (algorithm1) {
      position[1 : t] = advanced(at, wait, 0.5 * tau);
    } else {
      undiagnosed_by_w *= half_chain;
      diagnosed_by_w *= half_chain;
      never_diagnosed *= half_chain;
    }
  }
  array[n_years] int birthdays;
  for (y in 1 : n_years) {
    birthdays[y] = (y - 1) * steps + 1;
  }
  matrix[n_years, n_years] yearly_cd4 = cd4_curve[birthdays];
  matrix[n_years, n_years] yearly_mortality = mortality_curve[birthdays];
  array[3] matrix[n_years, n_years] yearly_art = {art_curve[1][birthdays], art_curve[2][birthdays],
                                                  art_curve[3][birthdays]};
}
generated quantities {
  // At the end of each step, or over it
  vector[n] susceptible = series[ : , 1];
  vector[n] undiagnosed = series[ : , 2];
  vector[n] diagnosed = series[ : , 3];
  vector[n] treated = series[ : , 4];
  vector[n] proportion_undiagnosed = series[ : , 5];
  vector[n] newly_diagnosed = series[ : , 6];
  vector[n] newly_diagnosed_as_printed = series[ : , 7];
  vector[n] diagnosis_rate = series[ : , 8];
  vector[n] initiation_rate = series[ : , 9];
  vector[n] mortality_undiagnosed = series[ : , 10];
  vector[n] mortality_diagnosed = series[ : , 11];
  vector[n] mortality_treated = series[ : , 12];
  vector[n] time_to_diagnosis = series[ : , 13];
  vector[n] mean_cd4_at_diagnosis = series[ : , 14];
  // Among survivors never treated, by age at infection and present age
  matrix[n_years, n_years] cd4 = yearly_cd4; // Figure 2
  matrix[n_years, n_years] untreated_mortality = yearly_mortality; // Figure 3
  array[3] matrix[n_years, n_years] mortality_on_starting_art = yearly_art; // Figure 4
}
