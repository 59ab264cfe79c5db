// The reported indicators: flows over each year, and stocks at its middle.
infections = cohort_infections * rep_vector(1, n_cohorts);
plhiv = total_plhiv;
plhiv_year_end = final_plhiv;
diagnoses = total_diagnoses;
aids_deaths = total_deaths;
mortality_in_care = care;
other_deaths = total_other_deaths;
net_inflow = total_inflow;
undiagnosed = total_undiagnosed;
proportion_diagnosed = (plhiv - undiagnosed) ./ (plhiv + 1e-300); // one less (13)
mean_cd4_at_diagnosis = cd4_diagnoses * cd4_value ./ diagnoses; // (8); undefined before diagnoses
time_to_diagnosis = total_waited ./ diagnoses; // (7)
for (y in 1 : n_years) {
  // What a register holds beyond all AIDS deaths is other deaths that were certified as AIDS.
  death_registration[y] = fmin(registration[y], 1) * known_death_completeness[y]
                          * append_row(1, completeness)[completeness_of_deaths[y] + 1];
  real adults_15_49 = dot_product(population[y], population_15_49[y]);
  real infected_15_49 = cohort_plhiv[y] * plhiv_15_49[y];
  prevalence[y] = plhiv[y] / sum(population[y]);
  prevalence_15_49[y] = infected_15_49 / adults_15_49;
  incidence[y] = infections[y] / fmax(sum(population[y]) - plhiv[y], 1);
  incidence_15_49[y] = cohort_infections[y] * risk_15_49[y] / fmax(adults_15_49 - infected_15_49, 1);
  on_art[y] = total_treated[(y - 1) * steps + steps %/% 2];
  on_art_year_end[y] = total_treated[y * steps];
}
registered_aids_deaths = death_registration .* aids_deaths;
art_coverage = on_art ./ (plhiv + 1e-300);
infections_by_sex = cohort_infections * sex_of_cohort;
plhiv_by_sex = cohort_plhiv * sex_of_cohort;
diagnoses_by_sex = cohort_diagnoses * sex_of_cohort;
aids_deaths_by_sex = cohort_deaths * sex_of_cohort;

#include national/predictions.stan
if (n_means > 0) {
  mean_cd4_expected = mu_mean;
  mean_cd4_log_lik = mean_terms;
  for (i in 1 : n_means) {
    mean_cd4_predicted[i] = mu_mean[i] * gamma_rng(mean_shape[i], mean_shape[i]);
  }
}
