// Counts by region and year, added up into groups before any ratio is taken.
matrix[n_regions, n_years] newly, adults, living, treated, attending;
for (y in 1 : n_years) {
  int before = (y - 1) * steps * n_regions;
  int middle = before + steps %/% 2 * n_regions;
  newly[ : , y] = to_matrix(segment(cell_infections, before + 1, steps * n_regions), n_regions, steps)
                * rep_vector(1, steps);
  adults[ : , y] = segment(people, middle + 1, n_regions);
  living[ : , y] = segment(cell_plhiv, middle + 1, n_regions);
  vector[n_regions] residents = segment(cell_treated, middle + 1, n_regions);
  treated[ : , y] = residents;
  // Routes run both ways, so as many end in a region as start there.
  attending[ : , y] = run_sums((route_share .* residents[origin])[by_destination], last_route);
}
infections = with_groups(newly, in_group);
plhiv = with_groups(living, in_group);
on_art = with_groups(treated, in_group);
art_attending = with_groups(attending, in_group);
prevalence = plhiv ./ with_groups(adults, in_group);
incidence = infections ./ (with_groups(adults, in_group) - plhiv);
art_coverage = on_art ./ plhiv;
art_initiation = with_groups(started, in_group) ./ (plhiv - on_art);
attendance = route_share;

if (n_surveys > 0) {
  survey_expected = survey_p;
  survey_log_lik = survey_terms;
  survey_predicted = proportions_rng(survey_size, survey_p, survey_concentration, overdispersed);
}
if (n_anc > 0) {
  anc_expected = anc_p;
  anc_log_lik = anc_terms;
  anc_predicted = proportions_rng(anc_size, anc_p, anc_concentration, overdispersed);
}
if (n_art > 0) {
  art_expected = art_mu;
  art_log_lik = art_terms;
  art_predicted = counts_rng(art_mu, art_size, 1);
}
