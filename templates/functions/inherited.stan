/* What each window inherits: the sum of `left` over the events of its history. */
vector inherited(vector left, array[] int before) {
  vector[size(before) - 1] total = rep_vector(0, size(before) - 1);
  for (w in 1:rows(total)) {
    if (before[w + 1] > before[w]) {
      total[w] = sum(left[(before[w] + 1):before[w + 1]]);
    }
  }
  return total;
}
