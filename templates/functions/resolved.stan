/* The nodes follow a factor in the time since the latest event only so steeply. Beyond that they
 * would miss its peaks, and an optimiser would hide the rate between them. */
real resolved(vector weights, data vector steepest) {
  int knots = rows(steepest);
  int curves = rows(weights) %/% knots;
  matrix[knots, curves] logs = to_matrix(weights, knots, curves);
  matrix[knots, curves] rise = block(append_row(logs, rep_row_vector(0, curves)), 2, 1, knots, curves) - logs;
  real largest = max(square(to_vector(rise ./ rep_matrix(steepest, curves))));
  if (largest > 1) {
    reject("The factor in the time since the latest event is too steep for the grid.");
  }
  return 0;
}
