/* The nodes follow a factor in the time since the latest event only so steeply. Beyond that they
 * would miss its peaks, and an optimiser would hide the rate between them. */
real resolved(vector weights, int knots, data real steepest) {
  int curves = rows(weights) %/% knots;
  matrix[knots + 1, curves] logs = append_row(to_matrix(weights, knots, curves), rep_row_vector(0, curves));
  real largest = max(square(to_vector(block(logs, 2, 1, knots, curves) - block(logs, 1, 1, knots, curves))));
  if (largest > square(steepest)) {
    reject("The factor in the time since the latest event is too steep for the grid.");
  }
  return 0;
}
