/* What each substep is charged of a rate that is known at the nodes.
 *
 * The nodes of a pair of substeps are its two Gauss points. Each substep takes the line through
 * them at a sixth of the way from its own end, and the product of the two matrix exponentials is
 * then right to fourth order (a commutator-free Magnus step). A substep that is its own partner
 * takes its midpoint. */
vector integrated(vector at_nodes, data vector width, array[] int partner) {
  return at_nodes .* (width * (0.5 + inv_sqrt(3))) + at_nodes[partner] .* (width * (0.5 - inv_sqrt(3)));
}

/* Where a rate changes absurdly fast, that line falls below 0. A path would profit from it without
 * limit, which shows as silences that are more than certain. */
real followed(real log_silence) {
  if (log_silence > 1) {
    reject("A rate changes too fast for the grid.");
  }
  return log_silence;
}
{% if "resolved" in functions %}

/* The same for a factor that may be steep, from its logarithm. The line is taken on that scale, on
 * which it is exact between two knots, and neither of the pair is charged less than nothing. */
vector integrated_steep(vector log_factor, data vector width, array[] int partner) {
  vector[rows(width)] other = log_factor[partner];
  vector[rows(width)] rise = sqrt(3) * (log_factor - other) + 1e-9;  // over the pair, to its own end
  return (2 * width) .* exp((log_factor + other - rise) / 2) .* expm1(rise) ./ rise
         .* inv_logit(rise * (2.0 / 3));
}
{% endif %}
