/* The matrix of a silent substep of a two-state MMHP, divided by exp(its leading eigenvalue).
 *
 * Spread evenly over the substep, the excitation gives a constant drift, whose exponential has a
 * formula. Each entry is then multiplied by exp(-E[what the real excitation charges beyond that]),
 * where the mean is over the hidden paths between that entry's two states. By Jensen's inequality
 * the result is never above the exact matrix, however strong the excitation or fast the switching.
 *
 * `up` and `down` are the switching rates, and `fading` is minus the decay times the width. The
 * excitation's integral is `remaining` from the substep's start on, `left` from its end on, and
 * `spent` between. Over the substep, `tilt` is how much more state 2 loses than state 1, and
 * `apart` is the distance between the eigenvalues. */
{% set rate = "vector" if grouped else "real" %}
array[,] vector mean_drift_silence({{ rate }} up, {{ rate }} down, data vector width, vector fading,
                                   vector remaining, vector left, vector spent, vector tilt,
                                   vector apart) {
  int M = rows(width);
  vector[M] fade = exp(-apart);
  vector[M] settled = 1 - fade;
  vector[M] switched = settled ./ apart .* width;
{% if one_way %}
  vector[M] quiet = fmax(tilt, 0) ./ apart;
  vector[M] active = fmax(-tilt, 0) ./ apart .* settled;
{% else %}
  vector[M] quiet = 0.5 + 0.5 * (tilt ./ apart);  // state 1's share of a long silence
  vector[M] active = settled - quiet .* settled;
{% endif %}
  // The excitation less its mean, weighted towards the substep's start and towards its end.
  vector[M] peak = fading ./ settled;
  vector[M] even = spent ./ apart;
  vector[M] early = peak .* (left .* fade - remaining) ./ (apart - fading) - even;
  vector[M] late = peak .* (remaining .* fade - left) ./ (apart + fading + 1e-100) - even;
  vector[M] both = quiet .* (early + late);
  vector[M] moved = both .* active;
  vector[M] stayed = fade + active;
  array[2, 2] vector[M] result;
  result[1, 1] = 1 - active + moved;
  result[1, 2] = up {{ common.times }} switched .* exp(early - both);
  result[2, 1] = down {{ common.times }} switched .* exp(late - both);
  result[2, 2] = stayed .* exp(moved ./ (-1e-300 - stayed));
  return result;
}
