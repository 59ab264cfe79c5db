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

/**
 * For each cell, in rows: its cohort; its CD4 category; the cell a category up, as in
 * progression_shares(); the cell a cohort younger; whether there is one; and whether it is the oldest.
 */
array[,] int cell_labels(int cohorts, int per_sex) {
  array[6, 7 * cohorts] int label;
  for (i in 1 : 7 * cohorts) {
    label[ : , i] = {(i - 1) % cohorts + 1, (i - 1) %/% cohorts + 1, (i - 1 + 6 * cohorts) % (7 * cohorts) + 1,
                     max(i - 1, 1), (i - 1) % per_sex > 0, i % per_sex == 0};
  }
  return label;
}

/** The cells after each sex's cohorts have moved up a place, and its two oldest have merged. */
vector aged(vector cells, data array[,] int label) {
  return to_vector(label[5]) .* cells[label[4]] + to_vector(label[6]) .* cells;
}

/** The cells with everyone a CD4 category higher, or still in the highest. */
vector recovered(vector cells) {
  int n = rows(cells) %/% 7;
  return append_row(append_row(head(cells, n) + segment(cells, n + 1, n), tail(cells, 5 * n)),
                    rep_vector(0, n));
}

/** One of the totals by year and cell, added up: a row a year, and a column for each column of `member`. */
matrix added_up(array[,] vector totals, int which, int years, data matrix member) {
  matrix[years, cols(member)] sums;
  for (y in 1 : years) {
    sums[y] = totals[which, y]' * member;
  }
  return sums;
}

/** The same over all cells. */
vector overall(array[,] vector totals, int which, int years) {
  vector[years] sums;
  for (y in 1 : years) {
    sums[y] = sum(totals[which, y]);
  }
  return sums;
}
