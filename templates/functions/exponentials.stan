/* In substep m, the drift has flow[i, j, m] off its diagonal and minus the sums of flow's rows on
 * it. This is minus the lowest of its integrated event rates. */
vector log_scales(array[,] vector flow) {
  vector[rows(flow[1, 1])] least = flow[1, 1];
  for (j in 2:size(flow)) {
    least = fmin(least, flow[j, j]);
  }
  return -least;
}

/* The product of each substep's two matrices. */
array[,] vector times(array[,] vector left, array[,] vector right) {
  int K = size(left);
  array[K, K] vector[rows(left[1, 1])] result;
  for (i in 1:K) {
    for (j in 1:K) {
      vector[rows(left[1, 1])] entry = left[i, 1] .* right[1, j];
      for (k in 2:K) {
        entry += left[i, k] .* right[k, j];
      }
      result[i, j] = entry;
    }
  }
  return result;
}

/* The exponential of each substep's drift less its log scale, as result[i, j, m]: a Taylor series
 * of the fourth order, squared repeatedly. The series is that of a matrix shifted to have no
 * negative entry, divided by the series of the shift, so no row can ever sum to more than 1. */
array[,] vector exponentials(array[,] vector flow, vector log_scale, int squarings) {
  int K = size(flow);
  int M = rows(log_scale);
  real share = pow(0.5, squarings);
  array[K] vector[M] leaving;
  vector[M] shift = rep_vector(0, M);
  vector[M] series;
  array[K, K] vector[M] root;
  array[K, K] vector[M] squared;
  array[K, K] vector[M] result;
  for (i in 1:K) {
    vector[M] total = log_scale;
    for (j in 1:K) {
      total += flow[i, j];
    }
    leaving[i] = share * total;
    shift = fmax(shift, leaving[i]);
  }
  for (i in 1:K) {
    for (j in 1:K) {
      if (i == j) {
        root[i, j] = shift - leaving[i];
      } else {
        root[i, j] = share * flow[i, j];
      }
    }
  }
  squared = times(root, root);
  for (i in 1:K) {
    for (j in 1:K) {
      result[i, j] = 0.5 * (i == j) + root[i, j] / 6 + squared[i, j] / 24;
    }
  }
  result = times(squared, result);
  series = 1 + shift + square(shift) .* (0.5 + shift / 6 + square(shift) / 24);
  for (i in 1:K) {
    for (j in 1:K) {
      result[i, j] = (1.0 * (i == j) + root[i, j] + result[i, j]) ./ series;
    }
  }
  for (squaring in 1:squarings) {
    result = times(result, result);
  }
  return result;
}
