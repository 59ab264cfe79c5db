real tau = 1.0 / steps;
// The largest share that can start ART in half a step and in a whole one: the guideline's 4 a year.
vector[2] most_starting = [2 * tau / (1 + tau), 4 * tau / (1 + 2 * tau)]';
int n_cells = 7 * n_cohorts;
int per_sex = n_cohorts %/% n_sexes;
array[n_cells] int cohort_of, cd4_of;
array[n_cells] int above, below, younger; // neighbouring cells
vector[n_cells] has_younger, has_below, is_oldest, is_top, is_female;
matrix[n_cohorts, n_sexes] sex_of_cohort = rep_matrix(0, n_cohorts, n_sexes);
for (c in 1 : 7) {
  for (k in 1 : n_cohorts) {
    int i = (c - 1) * n_cohorts + k;
    cohort_of[i] = k;
    cd4_of[i] = c;
    above[i] = c > 1 ? i - n_cohorts : i + 6 * n_cohorts;
    below[i] = c < 7 ? i + n_cohorts : i;
    younger[i] = max(i - 1, 1);
    has_younger[i] = (k - 1) % per_sex > 0;
    has_below[i] = c < 7;
    is_oldest[i] = k % per_sex == 0;
    is_top[i] = c == 1;
    is_female[i] = k > per_sex;
    sex_of_cohort[k, 1 + (k > per_sex)] = 1;
  }
}
