/* Rates by type whose totals increase with the state. Each state's raw rates are scaled until their
 * total includes those of the states below. This gives the factors, for one group or for each. */
matrix total_factors(vector raw, data matrix beside, data matrix below) {
  matrix[rows(beside), rows(raw) %/% rows(beside)] own = to_matrix(raw, rows(beside), rows(raw) %/% rows(beside));
  return 1 + (below * own) ./ (beside * own);
}

/* The log Jacobian of that: a state of n rates is stretched in n - 1 directions. */
real totals_stretch(vector raw, data matrix beside, data matrix below) {
  return sum((1 - inv(rep_row_vector(1, rows(beside)) * beside)) * log(total_factors(raw, beside, below)));
}
