// The textbook multi-state model with exact death times: a matrix_exp for each visit.
// State 4 is death, and the living states are seen without error.
data {
  int<lower=1> N;
  vector<lower=0>[N] gap;
  array[N] int<lower=1, upper=3> before;
  array[N] int<lower=1, upper=4> after;
  real<lower=0> pace;
}
parameters {
  vector<lower=0>[4] switching;
  vector<lower=0>[3] death_rate;
}
model {
  matrix[3, 3] drift = [[0, switching[1], 0], [switching[2], 0, switching[3]], [0, switching[4], 0]];
  drift = add_diag(drift, -(drift * rep_vector(1, 3) + death_rate));
  switching ~ lognormal(log(0.1 * pace), 2);
  death_rate ~ lognormal(log(0.03 * pace), 2);
  for (n in 1:N) {
    row_vector[3] probs = matrix_exp(drift * gap[n])[before[n]];
    if (after[n] == 4) {
      target += log(probs * death_rate);
    } else {
      target += log(probs[after[n]]);
    }
  }
}
