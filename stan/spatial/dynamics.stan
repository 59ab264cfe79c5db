// The epidemic over `horizon` steps. What no likelihood needs is computed only if `reporting`.

// (22), by region and step, and (24), by region and year
matrix[n_regions, horizon] kappa
  = rep_matrix((log_kappa + kappa_national_basis[1 : horizon] * kappa_national_effect)', n_regions);
if (n_levels > 0) {
  kappa += rep_matrix(kappa_level_effect, horizon);
}
if (n_kappa_regional > 0) {
  kappa += to_matrix(kappa_effect, n_regions, n_kappa_regional) * kappa_regional_basis[ : , 1 : horizon];
}
kappa = exp(kappa);
matrix[n_regions, n_years] initiation = rep_matrix(log_initiation, n_regions, n_years);
if (n_art_national > 0) {
  initiation += rep_matrix((art_national_basis * art_national_effect)', n_regions);
}
if (n_levels * has_art > 0) {
  initiation += rep_matrix(art_level_effect, n_years);
}
if (n_art_regional > 0) {
  initiation += to_matrix(art_effect, n_regions, n_art_regional) * art_regional_basis;
}
initiation = exp(initiation);

// (25)-(27)
vector[n_regions] first_prevalence = rep_vector(initial_prevalence, n_regions);
vector[n_regions] first_coverage = rep_vector(0, n_regions);
if (several) {
  first_prevalence += prevalence_effect;
}
if (starts_with_art) {
  first_coverage += initial_coverage;
  if (several) {
    first_coverage += coverage_effect;
  }
  first_coverage = inv_logit(first_coverage);
}
vector[n_regions] first_plhiv = inv_logit(first_prevalence) .* population[1];
matrix[n_regions, 4] untreated_now = (first_plhiv .* (1 - first_coverage)) * initial_untreated';
matrix[n_regions, 4] treated_now = (first_plhiv .* first_coverage) * initial_treated';

// By cell. A cell's infections are those of the step that follows it, and the last repeats.
vector[n_regions * (horizon + 1)] cell_plhiv, cell_treated, cell_infections;
matrix[n_regions, n_years] started = rep_matrix(0, n_regions, n_years);
matrix[n_regions, 4] starting_share;
vector[n_regions] infected;
for (t in 1 : horizon + 1) {
  int y = (t - 1) %/% steps + 1;
  int first = (t - 1) * n_regions + 1;
  vector[n_regions] living = (untreated_now + treated_now) * all_stages;
  if (t <= horizon) {
    // (20) and (23). The susceptibles are the rest of the given population, so they need no (19).
    vector[n_regions] source = (untreated_now * infectiousness + treated_now * infectiousness_on_art)
                               .* (-h ./ population[t]);
    vector[n_regions] met = small_map ? mixing * source : mixed(source, mixing_source, mixing_weight);
    infected = (living - population[t]) .* expm1(kappa[ : , t] .* met);
  }
  if (reporting || is_observed[t]) {
    cell_plhiv[first : t * n_regions] = living;
    cell_treated[first : t * n_regions] = treated_now * all_stages;
    cell_infections[first : t * n_regions] = infected;
  }
  if (t <= horizon) {
    untreated_now = untreated_now * untreated_moves[y] + (h * dropout) * treated_now + infected * entry';
    treated_now .*= staying_on_art[y];
    if (y >= first_art_year) {
      if ((t - 1) % steps == 0) {
        starting_share = -expm1(initiation[ : , y] * (-h * zeta[y]));
      }
      matrix[n_regions, 4] starting = starting_share .* untreated_now;
      untreated_now -= starting;
      treated_now += starting;
      if (reporting) {
        started[ : , y] = started[ : , y] + starting * all_stages;
      }
    }
  }
}

vector[n_regions] log_m = log_m_centre;
if (estimates_attendance) {
  log_m += attendance_effect;
}
vector[n_routes] route_share = attendance_shares(log_m, origin, destination, away, home, last_route);
