// Ageing, the susceptibles and the rates of year y.
if (y == first_diagnosed_year) {
  undiagnosed_now = untreated_now;
}
if (new_cohort[y]) {
  untreated_now = has_younger .* untreated_now[younger] + is_oldest .* untreated_now;
  undiagnosed_now = has_younger .* undiagnosed_now[younger] + is_oldest .* undiagnosed_now;
  treated_now = has_younger .* treated_now[younger] + is_oldest .* treated_now;
  if (reporting) {
    waited = has_younger .* waited[younger] + is_oldest .* waited;
  }
}

// The share of new infections that each cell takes, and the susceptibles, counted once a year.
vector[n_cohorts] risk = risk_share[y];
if (n_ratio > 0) {
  risk = softmax(log(risk) + ratio_basis[y] * ratio_raw);
}
vector[n_cells] entry = initial_cd4[y] .* risk[cohort_of];
real susceptible;
if (incidence_is_15_49) { // as many adults as give that age range its infections
  susceptible = (dot_product(population_15_49[y], population[y])
                 - dot_product(plhiv_15_49[y][cohort_of], untreated_now + treated_now))
                / dot_product(risk_15_49[y], risk);
} else {
  susceptible = sum(population[y]) - sum(untreated_now) - sum(treated_now);
}
susceptible = fmax(susceptible, 1e-6);
real susceptible_at_start = susceptible;

real inflow = undiagnosed_arrivals[y] + diagnosed_arrivals[y];
if (has_entrants[y]) {
  untreated_now += untreated_entrants[y];
  if (treating) {
    treated_now += treated_entrants[y];
  }
  inflow += sum(untreated_entrants[y] + treated_entrants[y]);
}

array[3] vector[n_cells] moves = progression_shares(exp(log_progression) * progression[y],
                                                    tau / progression_substeps, above);
for (i in 1 : 3) { // net migration scales a whole cohort, so it rides along with progression
  moves[i] .*= exp(log(migration_growth[y]) / progression_substeps);
}

// Rates times the step. Adding 1e-9 to exits keeps every division by them finite.
vector[n_cells] diagnosis = (by_illness * effort[y]) * mortality[y];
if (has_testing) {
  diagnosis += by_testing * effort[y];
}
if (n_sexes == 2) {
  diagnosis .*= 1 + expm1(log_testing_sex_ratio) * is_female;
}
int in_care = treating && n_care > 0;
vector[n_cells] dying_on_art = tau * art_mortality[y];
vector[n_cells] early_risk = early_art_risk[y];
if (in_care) {
  dying_on_art *= care[y];
  early_risk = -expm1(care[y] * log1m(early_art_risk[y]));
}
vector[n_cells] leaving_art = dying_on_art + (tau * other_mortality_on_art[y] + 1e-9);
vector[n_cells] half_staying_on_art = exp(-0.5 * leaving_art);
vector[n_cells] staying_on_art = square(half_staying_on_art);
vector[n_cells] aids_share_on_art = dying_on_art ./ leaving_art;

// Set in step.stan, and kept from step to step.
vector[n_cells] leaving_undiagnosed, aids_share_undiagnosed, aids_share_diagnosed, starting_share;
vector[n_cells] u_to_u, new_to_u, d_to_d, u_to_d, new_to_d, diagnosed_share;
