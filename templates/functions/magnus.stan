/* What each substep is charged of a rate that is known at the nodes.
 *
 * The nodes of a pair of substeps are its two Gauss points. Each substep takes the line through
 * them at a sixth of the way from its own end, and the product of the two matrix exponentials is
 * then right to fourth order (a commutator-free Magnus step). A substep that is its own partner
 * takes its midpoint. */
vector integrated(vector at_nodes, data vector width, array[] int partner) {
{% if "resolved" in functions %}
  vector[rows(width)] other = at_nodes[partner];
  vector[rows(width)] line = at_nodes * (0.5 + inv_sqrt(3)) + other * (0.5 - inv_sqrt(3));
  // Where the rate is steep, the line would charge one of the pair less than nothing.
  return width .* fmin(fmax(line, 0), at_nodes + other);
{% else %}
  return at_nodes .* (width * (0.5 + inv_sqrt(3))) + at_nodes[partner] .* (width * (0.5 - inv_sqrt(3)));
{% endif %}
}
