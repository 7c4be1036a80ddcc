/* In substep m, the drift has flow[i, j, m] off its diagonal and minus the sums of flow's rows on
 * it. This is its larger eigenvalue. */
vector log_scales(array[,] vector flow) {
  vector[rows(flow[1, 1])] first = flow[1, 1] + flow[1, 2];
  vector[rows(flow[1, 1])] second = flow[2, 2] + flow[2, 1];
  return sqrt(square(first - second) / 4 + flow[1, 2] .* flow[2, 1] + 1e-24) - (first + second) / 2;
}

/* The exponential of each substep's drift less that eigenvalue, as result[i, j, m]. */
array[,] vector exponentials(array[,] vector flow, vector log_scale) {
  int M = rows(log_scale);
  vector[M] first = flow[1, 1] + flow[1, 2] + log_scale;
  vector[M] second = flow[2, 2] + flow[2, 1] + log_scale;
  vector[M] apart = first + second;  // from one eigenvalue to the other
  vector[M] switched = -expm1(-apart) ./ apart;
  vector[M] fade = exp(-apart);
  array[2, 2] vector[M] result;
  result[1, 1] = fade + second .* switched;
  result[1, 2] = flow[1, 2] .* switched;
  result[2, 1] = flow[2, 1] .* switched;
  result[2, 2] = fade + first .* switched;
  return result;
}
