/*
 * What happens at the start of step t, standing for the half step on either side of it. Progression
 * comes before ART in one step and after it in the next, which makes their order's error cancel.
 */
for (turn in 1 : 2) {
  if (turn == 1 + s % 2) {
    if (reporting) {
      inflow += dot_product(migration_growth[y] - 1, untreated_now + treated_now);
      waited = progressed(waited, moves, above, progression_substeps);
    }
    untreated_now = progressed(untreated_now, moves, above, progression_substeps);
    if (diagnosing) {
      undiagnosed_now = progressed(undiagnosed_now, moves, above, progression_substeps);
    }
    if (treating) {
      treated_now .*= migration_growth[y];
    }
  } else if (treating) {
    real moved_to_art = 0;
    if (dropout[y] > 0) {
      vector[n_cells] lost = -expm1(-tau * dropout[y]) * treated_now;
      treated_now -= lost;
      moved_to_art -= sum(lost);
      if (dropouts_recover_cd4) {
        untreated_now += has_below .* lost[below] + is_top .* lost;
      } else {
        untreated_now += lost;
      }
    }
    if (!by_guideline) {
      vector[n_cells] diagnosed_now = untreated_now - undiagnosed_now;
      vector[7] waiting = by_cd4(diagnosed_now);
      real staying = dot_product(treated_now, half_staying_on_art);
      real wanted = art_target[t]; // at the middle of the step
      if (art_rule[t] == 3) {
        wanted *= staying + dot_product(eligible[y][cd4_of], untreated_now);
      } else if (art_rule[t] == 4) {
        real covered = last_coverage * exp(coverage_change * sqrt(art_target[t]));
        wanted = covered / (covered + 1 - last_coverage) * (staying + sum(waiting));
      } else if (t <= n_before_reports) {
        wanted *= epidemic_so_far[t];
      }
      real corner = 0.001 * wanted + 0.01; // a smooth max(wanted - staying, 0)
      real needed = corner * log1p_exp((wanted - staying) / corner);
      // The first starts have no half step before them. At New Year each half has its own rules.
      int continuing = t > 1 && art_rule[max(t - 1, 1)] > 1;
      int other = y - (continuing && s == 1);
      vector[7] shares = starting_shares(needed, waiting, 0.5 * (first_rule[other] + first_rule[y]),
                                         0.5 * (second_rule[other] + second_rule[y]),
                                         0.5 * (first_part[other] + first_part[y]),
                                         most_starting[1 + continuing]);
      vector[n_cells] starting = shares[cd4_of] .* diagnosed_now;
      vector[n_cells] dying_early = starting .* early_risk;
      real started = dot_product(shares, waiting);
      untreated_now -= starting;
      treated_now += starting - dying_early;
      dead_in_year += dying_early;
      moved_to_art += started;
      if (art_rule[t] != 4 && art_rule[min(t + 1, n_years * steps)] == 4) {
        last_coverage = (staying + started) / (staying + sum(waiting) + 1e-9);
      }
    }
    if (t > 1 && art_rule[max(t - 1, 1)] > 0 && (reporting || has_art_counts)) {
      total_treated[t - 1] += 0.5 * moved_to_art;
    }
  }
}
