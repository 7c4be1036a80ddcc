/* The sum over each step of some values, of which last[n] is the last of step n. */
vector step_sums(vector values, array[] int last) {
  vector[size(last)] totals = cumulative_sum(values)[last];
  return totals - append_row(0, head(totals, size(last) - 1));
}
