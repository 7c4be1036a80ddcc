/* The sum of exp(-decay * age) over the window's earlier events, at the start of each step:
 * sums[n] = continues[n] * fade[n - 1] * sums[n - 1] + jump[n].
 *
 * The steps are cut into lanes that advance side by side from nothing. What each lane inherits
 * from those before it is then found by doubling, and added. */
vector excitation_sums(vector fade, data vector continues, {{ "data " if not productivity }}vector jump) {
  int N = rows(jump);
  int S = min(N, 16);
  int L = (N + S - 1) %/% S;
  vector[N] inherited = continues .* append_row(0, head(fade, N - 1));
  vector[S * L] padded_share = append_row(inherited, rep_vector(0, S * L - N));
  vector[S * L] padded_jump = append_row(jump, rep_vector(0, S * L - N));
  vector[L] share = rep_vector(1, L);
  vector[L] own = rep_vector(0, L);
  matrix[L, S] shares;
  matrix[L, S] sums;
  int reach = 1;
  for (s in 1:S) {
    array[L] int at = linspaced_int_array(L, s, s + S * (L - 1));
    share .*= padded_share[at];
    own = own .* padded_share[at] + padded_jump[at];
    shares[:, s] = share;
    sums[:, s] = own;
  }
  for (doubling in 1:24) {
    if (reach < L) {
      own += share .* append_row(rep_vector(0, reach), head(own, L - reach));
      share .*= append_row(rep_vector(0, reach), head(share, L - reach));
      reach *= 2;
    }
  }
  sums += shares .* rep_matrix(append_row(0, head(own, L - 1)), S);
  return head(to_vector(sums'), N);
}
