/*
 * Birth cohorts by CD4 category. A state is one vector of cells: the cohorts of the highest
 * category, then those of the next, and so on down all seven.
 */

/** Totals for each cohort. */
vector by_cohort(vector cells) {
  return to_matrix(cells, rows(cells) %/% 7, 7) * rep_vector(1, 7);
}

/** Totals for each CD4 category. */
vector by_cd4(vector cells) {
  return (rep_row_vector(1, rows(cells) %/% 7) * to_matrix(cells, rows(cells) %/% 7, 7))';
}

/**
 * The shares that stay, and that arrive from one and from two categories above, when progression
 * acts alone for a time: exp(Q time) to second order. `above` indexes the cell one category up, and
 * wraps round to the last category, whose rate is zero. They conserve people, and are positive
 * while rate * time <= 1.
 */
array[] vector progression_shares(vector rate, real time, data array[] int above) {
  vector[rows(rate)] leaving = rate * time;
  vector[rows(rate)] arriving = leaving[above];
  return {1 - leaving + 0.5 * square(leaving), arriving .* (1 - 0.5 * (arriving + leaving)),
          0.5 * arriving .* arriving[above]};
}

/** The cells after progression_shares() have acted the given number of times. */
vector progressed(vector cells, array[] vector shares, data array[] int above, int times) {
  vector[rows(cells)] now = cells;
  for (i in 1 : times) {
    now = shares[1] .* now + shares[2] .* now[above] + shares[3] .* now[above[above]];
  }
  return now;
}
