/* Given the hidden path, a bin's count is Poisson at the path's mean rate. That mean is put on the
 * scale from -1 at the lowest state's rate to 1 at the highest, and its law is found as weights on
 * J Chebyshev nodes. Any smooth function's mean is then a weighted sum.
 *
 * The chain may switch at the ticks of a Poisson clock. With m ticks, the last stretch has a
 * Beta(1, m) share of the bin, and so pulls the mean towards its own state's rate. On Chebyshev
 * moments that pull is a triangular system, which is the same for a bin of any width. */
vector node_angles(int J) {
  return linspaced_vector(J, 0.5, J - 0.5) * pi() / J;
}

/* The matrix that takes the first J Chebyshev moments of a law to its weights on the nodes. */
matrix moments_to_weights(int J) {
  matrix[J, J] result = 2 * cos(node_angles(J) * linspaced_row_vector(J, 0, J - 1)) / J;
  result[:, 1] = result[:, 1] / 2;
  return result;
}

/* Row n + 1 is the Chebyshev series of the derivative of T_n; or, if stretched, of x times that. */
matrix derivatives(int J, int stretched) {
  vector[J] angles = node_angles(J);
  row_vector[J] degree = linspaced_row_vector(J, 0, J - 1);
  matrix[J, J] at_nodes = diag_post_multiply(sin(angles * degree), degree);
  return round(diag_pre_multiply((stretched ? cos(angles) : rep_vector(1, J)) ./ sin(angles), at_nodes)'
               * moments_to_weights(J));
}

/* The moments after 0 to `most` ticks. Column m K^2 + (j - 1) K + i is for m ticks, from i to j. */
matrix path_moments(matrix tick, vector place, int most, data matrix slope, data matrix stretch) {
  int K = rows(place);
  int J = rows(slope);
  matrix[J, K * K * (most + 1)] result;
  matrix[J * K, K] now = rep_matrix(0, J * K, K);
  array[K] matrix[J, J] pull;
  for (j in 1:K) {
    pull[j] = stretch - place[j] * slope;
    now[((j - 1) * J + 1):(j * J), j] = cos(acos(0.999999999999 * place[j]) * linspaced_vector(J, 0, J - 1));
  }
  result[:, 1:(K * K)] = to_matrix(now, J, K * K);
  for (m in 1:most) {
    matrix[J * K, K] entering = now * (m * tick);
    for (j in 1:K) {
      now[:, j] = to_vector(mdivide_left_tri_low(add_diag(pull[j], m), to_matrix(entering[:, j], J, K)));
    }
    result[:, (m * K * K + 1):((m + 1) * K * K)] = to_matrix(now, J, K * K);
  }
  return result;
}

/* The matrices of some bins, each flattened into a row, and then the logarithm of their scale.
 * returns[i] says whether state i can be reached again once it is left. */
matrix count_matrices(matrix generator, vector rate, vector exposure, data vector width, data vector count,
                      array[] int returns, int most, data matrix slope, data matrix stretch,
                      data matrix to_weights) {
  int K = rows(rate);
  int B = rows(count);
  int J = rows(slope);
  real clock = max(-diagonal(generator)) * 1.0000001 + 1e-100;
  real half = (1.000001 * max(rate) - min(rate)) / 2;
  real middle = min(rate) + half;
  row_vector[J] node = middle + half * cos(node_angles(J))';
  // Each Poisson probability is taken relative to its highest between the states' rates.
  vector[B] best = fmin(fmax(count ./ exposure, node[J]), node[1]);
  vector[B] peak = count .* log(best) - exposure .* best;
  matrix[B, J] poisson = exp(append_col(append_col(count, -exposure), -peak)
                             * append_row(append_row(log(node), node), rep_row_vector(1, J)));
  matrix[B, K * K * (most + 1)] by_ticks = poisson * (to_weights * path_moments(
      add_diag(generator / clock, 1), (rate - middle) / half, most, slope, stretch));
  row_vector[most + 1] ticks = linspaced_row_vector(most + 1, 0, most);
  matrix[B, most + 1] chance = exp(log(clock * width + 1e-100) * ticks - rep_matrix(clock * width, most + 1)
                                   - rep_matrix(lgamma(ticks + 1), B));
  matrix[B, K * K + 1] result;
  vector[B] mass = rep_vector(1e-300, B);
  for (entry in 1:(K * K)) {
    int i = (entry - 1) % K + 1;
    vector[B] total = (by_ticks[:, linspaced_int_array(most + 1, entry, entry + most * K * K)] .* chance)
                      * rep_vector(1, most + 1);
    total = fmax(total, 0);
    if (entry == i + K * (i - 1)) {
      // Staying in one state is known exactly, however unlikely it makes the count.
      vector[B] stays = exp(count * log(rate[i] + 1e-100) - exposure * rate[i] - peak + generator[i, i] * width);
      total = returns[i] ? fmax(total, stays) : stays;
    }
    result[:, entry] = total;
    mass += total;
  }
  result[:, 1:(K * K)] = result[:, 1:(K * K)] ./ rep_matrix(mass, K * K);
  result[:, K * K + 1] = peak + log(mass) + count .* log(exposure);
  return result;
}
