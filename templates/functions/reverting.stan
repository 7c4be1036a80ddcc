/* An Ornstein-Uhlenbeck process with standard deviation sd keeps exp(-fading) of its value from
 * knot to knot. But for its two ends, this is its precision along each column of the basis. */
vector reverting_precision(real sd_, real fading, data vector penalty) {
  return (square(expm1(-fading)) + exp(-fading) * penalty) / (-square(sd_) * expm1(-2 * fading));
}

/* The exact log density of its values at the knots, with the Jacobian of `curve`. */
real reverting_density(vector values, real sd_, real fading, data vector penalty,
                       data vector information) {
  int J = rows(penalty);
  int C = rows(values) %/% J;
  real total = -0.5 * C * sum(log(reverting_precision(sd_, fading, penalty) + information));
  for (c in 1:C) {
    vector[J] path = segment(values, (c - 1) * J + 1, J);
    total += normal_lpdf(path[1] | 0, sd_);
    total += normal_lpdf(tail(path, J - 1) | exp(-fading) * head(path, J - 1),
                         sd_ * sqrt(-expm1(-2 * fading)));
  }
  return total;
}
