// The path is non-centred and built from coarse to fine: the first time, the last, then times
// midway between two that are placed. Given those two, the state is normal with the mean
// a * left + b * right + base and the standard deviation s. These functions give [a, b, s] for
// times that are `before` after their left neighbour and `after` before their right one.
{% if parts | rejectattr("reverts") | list %}
matrix brownian_bridge(real volatility, vector before, vector after) {
  vector[rows(before)] a = after ./ (before + after);
  return append_col(append_col(a, 1 - a), volatility * sqrt(a .* before));
}
{% endif %}
{% if parts | selectattr("reverts") | list %}
matrix reverting_bridge(real reversion, real volatility, vector before, vector after) {
  int N = rows(before);
  vector[N] u = -expm1(-2 * reversion * before);
  vector[N] v = -expm1(-2 * reversion * after);
  vector[N] whole = u + v - u .* v;
  vector[N] a = exp(-reversion * before) .* v ./ whole;
  vector[N] b = exp(-reversion * after) .* u ./ whole;
  return append_col(append_col(a, b), volatility / sqrt(2 * reversion) * sqrt(u .* v ./ whole));
}
{% endif %}
