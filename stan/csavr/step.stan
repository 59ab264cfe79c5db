// One step of (9)-(12) in every cell. u is undiagnosed, and d diagnosed but untreated.
int crowded_out = art_lowers_untreated_mortality && treating;
int apart = by_guideline || in_care || simpson; // or u and d together are one compartment, as in (10)
if (s == 1 || crowded_out) {
  vector[n_cells] dying = (tau * exp(log_mortality)) * mortality[y];
  if (crowded_out) {
    dying .*= (untreated_now + 1e-9) ./ (untreated_now + treated_now + 1e-9);
  }
  vector[n_cells] dying_diagnosed = in_care ? care[y] * dying : dying;
  vector[n_cells] leaving_diagnosed = dying_diagnosed + (tau * other_mortality[y] + 1e-9);
  leaving_undiagnosed = dying + (tau * other_mortality[y] + 1e-9) + diagnosis;
  if (by_guideline) {
    vector[n_cells] initiation = (tau * guideline_rate(eligible[y], relative_mortality[y], epsilon))[cd4_of];
    leaving_diagnosed += initiation;
    starting_share = initiation ./ leaving_diagnosed;
  }
  aids_share_undiagnosed = dying ./ leaving_undiagnosed;
  aids_share_diagnosed = dying_diagnosed ./ leaving_diagnosed;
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
vector[n_cells] left_diagnosed = untreated_now - undiagnosed_before + newly_diagnosed
                                 - (untreated_next - undiagnosed_next);
vector[n_cells] dead_untreated = aids_share_undiagnosed .* left_undiagnosed
                                 + aids_share_diagnosed .* left_diagnosed;
vector[n_cells] left_art;
if (by_guideline) {
  vector[n_cells] starting = starting_share .* left_diagnosed;
  vector[n_cells] dying_early = starting .* early_risk;
  if (reporting) {
    other_dead -= sum(starting);
  }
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
dead_in_year += dead_untreated;
if (treating) {
  dead_in_year += aids_share_on_art .* left_art;
  if (reporting || has_art_counts) {
    total_treated[t] = sum(treated_now);
  }
}

if (reporting) {
  other_dead += sum(left_undiagnosed - newly_diagnosed + left_diagnosed - dead_untreated);
  if (treating) {
    other_dead += dot_product(1 - aids_share_on_art, left_art);
  }
  // (7): time since infection rises by one a year for each undiagnosed person, and leaves with them.
  vector[n_cells] brought = (tau * undiagnosed_arrivals[y] * years_before_arrival) * arrival_cells[y];
  vector[n_cells] waited_next = u_to_u .* (waited + tau * undiagnosed_before) + new_to_u .* brought
                                + tau * entering .* (new_to_u - u_to_u) ./ leaving_undiagnosed;
  waited_in_year += dot_product(diagnosed_share, waited + brought - waited_next
                                                 + tau * left_undiagnosed ./ leaving_undiagnosed);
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
