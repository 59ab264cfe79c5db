/*
 * Coordinates in which a posterior of many effects is nearer normal. csvr-stan puts these maps
 * between the sampler and the spatial model's parameters, in this order. Each moves some coordinates
 * by amounts that only the others set, so its Jacobian is simple. See docs/engines.md.
 */

/** Follows a curved ridge: the `stiff` directions move by cubics in the `loose` ones. */
vector bent_point(vector x, data vector centre, data matrix loose, data array[,] int terms,
                  data matrix cubics, data matrix stiff) {
  vector[rows(loose) + 1] q = append_row(1, loose * (x - centre));
  return x + stiff * (cubics * (q[terms[1]] .* q[terms[2]] .* q[terms[3]]));
}

/** Each block of effects is stretched by a log-linear function of the `drivers`. Adds the Jacobian. */
vector stretched_point_lp(vector x, data vector centre, data array[] int drivers, data matrix rates,
                          data array[] int block_of) {
  vector[rows(rates) + 1] by_block = append_row(0, rates * (x[drivers] - centre[drivers]));
  vector[rows(x)] log_stretch = by_block[block_of];
  target += sum(log_stretch);
  return x .* exp(by_block)[block_of] - centre .* log_stretch;
}

/** Other coordinates follow log1p_exp() of those in `soft`, and the `means` of effects over regions. */
vector sheared_point(vector x, data vector centre, data array[] int soft, data matrix means, data matrix response) {
  return x + response * append_row(log1p_exp(x[soft]) - log1p_exp(centre[soft]), means * (x - centre));
}
