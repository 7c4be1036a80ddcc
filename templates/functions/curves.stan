/* The weights of one or more random curves, end to end. Along each column of the basis they have
 * a prior precision, and the events add about `information` to it. Dividing by the root of the sum
 * keeps the posterior of `standardised` near a unit normal, however rough the curve. */
vector curve(vector standardised, vector precision, data vector information, data matrix basis) {
  int J = rows(precision);
  int C = rows(standardised) %/% J;
  matrix[J, C] spread = rep_matrix(inv_sqrt(precision + information), C);
  return to_vector(basis * (to_matrix(standardised, J, C) .* spread));
}

/* The log density of `standardised`, where the weights are independent along the basis. */
real curve_density(vector standardised, vector precision, data vector information) {
  int C = rows(standardised) %/% rows(precision);
  return normal_lpdf(standardised | 0, to_vector(rep_matrix(sqrt(1 + information ./ precision), C)));
}
