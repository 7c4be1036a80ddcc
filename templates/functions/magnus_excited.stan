/* The same for an excitation that is `level` at the start of each substep's step. Its integral
 * and first moment over the pair are taken exactly, unless that would charge one of the pair
 * less than nothing, which a path could profit from without limit. */
vector integrated_excitation(vector level, {{ "vector" if grouped else "real" }} decay, data vector elapsed, data vector width,
                             data vector side) {
  vector[rows(width)] span = decay {{ common.times }} (2 * width) + 1e-12;
  vector[rows(width)] spent = -expm1(-span);
  vector[rows(width)] moment = spent ./ span + spent / 2 - 1;
  vector[rows(width)] share = fmin(fmax(spent / 2 + (2 * side) .* moment, 0), spent);
  return level .* exp(-decay {{ common.times }} elapsed) .* share {{ common.over }} decay;
}
