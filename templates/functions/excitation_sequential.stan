/* The sum of exp(-decay * age) over the window's earlier events, at the start of each step. */
vector excitation_sums(vector fade, data vector continues, {{ "data " if not productivity }}vector jump) {
  vector[rows(jump)] sums;
  sums[1] = jump[1];
  for (n in 2:rows(jump)) {
    sums[n] = continues[n] > 0 ? fma(fade[n - 1], sums[n - 1], jump[n]) : jump[n];
  }
  return sums;
}
