// One step of (9)-(12) in every cell. u is undiagnosed, and d diagnosed but untreated.
int crowded_out = art_lowers_untreated_mortality && treating;
int apart = by_guideline || simpson; // otherwise u and d together are one compartment, as in (10)
if (s == 1 || crowded_out) {
  dying = (tau * exp(log_mortality) * care) * mortality[y];
  if (crowded_out) {
    dying .*= (untreated_now + 1e-9) ./ (untreated_now + treated_now + 1e-9);
  }
  leaving_untreated = dying + (tau * other_mortality[y] + 1e-9);
  leaving_undiagnosed = leaving_untreated + diagnosis;
  leaving_diagnosed = leaving_untreated;
  if (by_guideline) {
    initiation = (tau * guideline_rate(eligible[y], relative_mortality[y], epsilon))[cd4_of];
    leaving_diagnosed += initiation;
  }
  u_to_u = exp(-leaving_undiagnosed);
  new_to_u = inflow_survival(leaving_undiagnosed, simpson);
  diagnosed_share = diagnosis ./ leaving_undiagnosed;
  d_to_d = exp(-leaving_diagnosed);
  new_to_d = inflow_survival(leaving_diagnosed, simpson);
  if (apart) {
    u_to_d = diagnosis .* transfer_survival(leaving_undiagnosed, leaving_diagnosed, simpson);
    if (simpson) {
      new_to_d = diagnosis .* simpson_two_moves(leaving_undiagnosed, leaving_diagnosed);
    } else {
      new_to_d = (diagnosis .* new_to_d - u_to_d) ./ leaving_undiagnosed;
    }
  }
}

real infected;
if (curve == 4) {
  // (21), with prevalence extrapolated to the middle of the step, and the seed of 0.1 iota.
  real infectious = (sum(untreated_now) + 0.3 * sum(treated_now)) / sum(population[y]);
  real force = tau * hazard[t] * (1.5 * infectious - 0.5 * infectious_before);
  infected = -susceptible * expm1(-force - (t == 1) * 0.1 * exp(log_iota));
  infectious_before = infectious;
} else {
  infected = susceptible * step_risk[t];
}
susceptible -= infected;
vector[n_cells] entering = infected * entry;
if (has_arrivals[y]) {
  entering += (tau * undiagnosed_arrivals[y]) * arrival_cells[y];
  untreated_now += (0.5 * tau * diagnosed_arrivals[y]) * arrival_cells[y];
}

vector[n_cells] undiagnosed_before = diagnosing ? undiagnosed_now : untreated_now;
vector[n_cells] undiagnosed_next = u_to_u .* undiagnosed_before + new_to_u .* entering; // (10)
vector[n_cells] left_undiagnosed = undiagnosed_before + entering - undiagnosed_next;
vector[n_cells] newly_diagnosed = diagnosed_share .* left_undiagnosed; // what (14) is after
vector[n_cells] untreated_next;
if (apart) {
  untreated_next = undiagnosed_next + d_to_d .* (untreated_now - undiagnosed_before)
                   + u_to_d .* undiagnosed_before + new_to_d .* entering; // (11)
} else {
  untreated_next = d_to_d .* untreated_now + new_to_d .* entering;
}
vector[n_cells] left_untreated = untreated_now + entering - untreated_next;
vector[n_cells] left_art;
if (by_guideline) {
  vector[n_cells] starting = initiation ./ leaving_diagnosed
                             .* (left_untreated - left_undiagnosed + newly_diagnosed);
  vector[n_cells] dying_early = starting .* early_art_risk[y];
  left_untreated -= starting;
  dead_in_year += dying_early;
  // (12). Exits from ART are slow, so those who start within the step are given half of it.
  vector[n_cells] treated_next = staying_on_art .* treated_now
                                 + half_staying_on_art .* (starting - dying_early);
  left_art = treated_now + starting - dying_early - treated_next;
  treated_now = treated_next;
} else if (treating) {
  vector[n_cells] treated_next = staying_on_art .* treated_now;
  left_art = treated_now - treated_next;
  treated_now = treated_next;
}
dead_in_year += dying ./ leaving_untreated .* left_untreated;
if (treating) {
  dead_in_year += aids_share_on_art .* left_art;
  if (reporting || has_art_counts) {
    total_treated[t] = sum(treated_now);
  }
}

if (reporting) {
  other_dead += dot_product(1 - dying ./ leaving_untreated, left_untreated);
  if (treating) {
    other_dead += dot_product(1 - aids_share_on_art, left_art);
  }
  // (7): time since infection rises by one a year for each undiagnosed person, and leaves with them.
  vector[n_cells] waited_next = u_to_u .* (waited + tau * undiagnosed_before)
                                + tau * entering .* (new_to_u - u_to_u) ./ leaving_undiagnosed;
  waited_in_year += dot_product(diagnosed_share,
                                waited + tau * left_undiagnosed ./ leaving_undiagnosed - waited_next);
  waited = waited_next;
}

untreated_now = untreated_next;
if (diagnosing) {
  undiagnosed_now = undiagnosed_next;
  diagnosed_in_year += newly_diagnosed;
}
if (has_arrivals[y]) {
  untreated_now += (0.5 * tau * diagnosed_arrivals[y]) * arrival_cells[y];
}
