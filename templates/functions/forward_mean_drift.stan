/* The forward algorithm of a two-state MMHP. It takes the substeps of mean_drift_silence, applied
 * straight to the forward vector, whose entries are in the ratio 1 : odds. */
real forward(vector initial, matrix generator, vector rate, real excitation, real decay,
             data vector width, data vector counted, data vector jump, array[] int last,
             array[] int closing, vector history) {
  real up = generator[1, 2];
  real down = generator[2, 1];
  real mixing = 4 * up * down;
  real excess = rate[2] + down - rate[1] - up;
  real ratio = excitation / decay;
  real slope = -decay;
  real relative_rate = rate[2] / rate[1];
  real relative_decay = decay / rate[1];
  vector[rows(width)] evidence;
  vector[rows(width)] gain;  // twice the leading eigenvalue, but for a constant
  real total = sum(counted) * log(rate[1]) - (rate[1] + up + excess / 2) * sum(width);
  for (w in 1:size(closing)) {
    real odds = initial[2] / initial[1];
    real remaining = ratio * history[w];  // the integral of the excitation from now on
    for (n in (w == 1 ? 1 : closing[w - 1] + 1):closing[w]) {
      remaining = fma(ratio, jump[n], remaining);
      for (m in (n == 1 ? 1 : last[n - 1] + 1):last[n]) {
        real fading = slope * width[m];
        real left = remaining * exp(fading);
        real spent = remaining - left;
        real tilt = fma(excess, width[m], spent);
        real apart = sqrt(fma(tilt, tilt, fma(mixing, square(width[m]), 1e-24)));
        real fade = exp(-apart);
        real settled = 1 - fade;
        real quiet = fma(0.5, tilt / apart, 0.5);
        real active = settled - quiet * settled;
        real peak = fading / settled;
        real even = spent / apart;
        real early = peak * (left * fade - remaining) / (apart - fading) - even;
        real late = peak * (remaining * fade - left) / (apart + fading + 1e-100) - even;
        real both = quiet * (early + late);
        real moved = both * active;
        real stayed = fade + active;
        real switched = settled / apart * width[m];
        evidence[m] = fma(odds * down, switched * exp(late - both), 1 - active + moved);
        odds = fma(up, switched * exp(early - both), odds * stayed * exp(moved / (-1e-300 - stayed)))
               / evidence[m];
        gain[m] = apart - spent;
        remaining = left;
      }
      if (counted[n] > 0) {
        odds *= fma(relative_decay, remaining, relative_rate);
      }
    }
    total += log1p(odds) + log(initial[1]);
  }
  return total + sum(log(evidence)) + sum(gain) / 2;
}
