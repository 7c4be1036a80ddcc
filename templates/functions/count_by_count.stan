/* The matrices of all the bins, each flattened into a row, and then the logarithm of their scale.
 *
 * A bin has a cell for each count up to its own, which holds P(that count so far, state j | state
 * i). A substep multiplies by the exponential of its flows, in which an event moves one cell on.
 * That is a series with no negative term, so it is accurate however unlikely the count is. Round r
 * takes substep r of the first live[r] cells, which are those of the bins that have so many. */
matrix count_matrices(array[,] vector flow, array[] int first_substep, data vector follows,
                      array[] int live, array[] int last_cell, array[] int last, int n_terms) {
  int K = size(flow);
  int M = rows(flow[1, 1]);
  int C = rows(follows);
  array[K] vector[M] leaving;
  vector[M] clock = rep_vector(0, M);
  array[K, K] vector[C] cells;
  matrix[size(last), K * K + 1] result;
  vector[size(last)] mass = rep_vector(1e-300, size(last));
  for (i in 1:K) {
    vector[M] total = rep_vector(0, M);
    for (j in 1:K) {
      total += flow[i, j];
      cells[i, j] = (i == j) * (1 - follows);
    }
    leaving[i] = total;
    clock = fmax(clock, total);
  }
  for (r in 1:size(live)) {
    int L = live[r];
    array[L] int at = first_substep[1:L];
    array[L] int previous = append_array({1}, linspaced_int_array(L, 1, L))[1:L];
    array[K, K] vector[L] silent;
    array[K] vector[L] event;
    for (j in 1:K) {
      for (k in 1:K) {
        vector[M] own = k == j ? clock - leaving[j] : flow[k, j];
        silent[k, j] = segment(append_row(own, rep_vector(0, r)), r, M)[at];
      }
      event[j] = segment(append_row(flow[j, j], rep_vector(0, r)), r, M)[at] .* head(follows, L);
    }
    for (i in 1:K) {
      array[K] vector[L] term = cells[i, :, 1:L];
      array[K] vector[L] total = term;
      for (t in 1:n_terms) {
        array[K] vector[L] next;
        for (j in 1:K) {
          vector[L] moved = term[j, previous] .* event[j];
          for (k in 1:K) {
            moved += term[k] .* silent[k, j];
          }
          next[j] = moved / t;
          total[j] += next[j];
        }
        term = next;
      }
      for (j in 1:K) {
        cells[i, j, 1:L] = total[j];
      }
    }
  }
  for (i in 1:K) {
    for (j in 1:K) {
      result[:, i + K * (j - 1)] = cells[i, j, last_cell];
      mass += cells[i, j, last_cell];
    }
  }
  result[:, 1:(K * K)] = result[:, 1:(K * K)] ./ rep_matrix(mass, K * K);
  result[:, K * K + 1] = log(mass) - step_sums(clock, last);
  return result;
}
