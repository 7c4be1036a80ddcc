// A Hawkes process, written by pystan_mm.
//
// The data are steps: a silent gap, then an event or the end of a window. In Python,
// model.stan_data(events) builds them; `pystan-mm fit --out DIR` writes them as data.json.
functions {
  /* The sum of exp(-decay * age) over the window's earlier events, at the start of each step. */
  vector excitation_sums(vector fade, data vector continues, data vector jump) {
    vector[rows(jump)] sums;
    sums[1] = jump[1];
    for (n in 2:rows(jump)) {
      sums[n] = continues[n] > 0 ? fma(fade[n - 1], sums[n - 1], jump[n]) : jump[n];
    }
    return sums;
  }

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
}
data {
  int<lower=1, upper=1> K;  // states
  int<lower=1> E;  // self-exciting states
  int<lower=1> W;  // windows
  int<lower=W> N;  // steps: one for each event, and one that closes each window
  array[W] int<lower=1, upper=N> closing;  // the last step of each window
  vector<lower=0>[N] gap;
  vector<lower=0, upper=1>[N] counted;  // 1 if the step ends in an event whose rate is a factor

  vector<lower=0>[N] jump;  // how many events begin to excite at the step's start
  int<lower=0> H;  // events before their window, which excite it
  vector<lower=0>[H] history_age;  // at the window's start
  array[W + 1] int<lower=0, upper=H> history_before;  // how many belong to earlier windows; then H

  // Priors and fixed values.
  vector[K] rate_prior_mu;
  vector[K] rate_prior_sigma;
  vector[E] branching_ratio_prior_mu;
  vector[E] branching_ratio_prior_sigma;
  vector[E] decay_prior_mu;
  vector[E] decay_prior_sigma;

  int<lower=0, upper=1> prior_only;  // 1 leaves out the likelihood
}
transformed data {
  real duration = sum(gap);
  real n_counted = sum(counted);
  vector[N] uncounted = 1 - counted;
  vector[N] continues = rep_vector(1, N);  // 0 at a window's first step
  for (w in 1:(W - 1)) {
    continues[closing[w] + 1] = 0;
  }
  array[H > 0 ? N : 0] int window;
  vector[H > 0 ? N : 0] since_start;  // from the start of the window to that of the step
  for (w in 1:(H > 0 ? W : 0)) {
    int first = w == 1 ? 1 : closing[w - 1] + 1;
    window[first:closing[w]] = rep_array(w, closing[w] - first + 1);
    since_start[first:closing[w]] = cumulative_sum(append_row(0, gap[first:(closing[w] - 1)]));
  }
}
parameters {
  vector<lower=0>[K] rate;
  vector<lower=0>[E] branching_ratio;
  vector<lower=0>[E] decay;
}
transformed parameters {
  vector[E] excitation = branching_ratio .* decay;
}
model {
  target += lognormal_lpdf(rate | rate_prior_mu, rate_prior_sigma);
  target += lognormal_lpdf(branching_ratio | branching_ratio_prior_mu, branching_ratio_prior_sigma);
  target += lognormal_lpdf(decay | decay_prior_mu, decay_prior_sigma);
  if (!prior_only) {
    target += -rate[1] * duration;
    vector[N] spent = -expm1(-decay[1] * gap);
    vector[N] level = excitation[1] * excitation_sums(1 - spent, continues, jump);
    if (H > 0) {
      level += excitation[1] * exp(-decay[1] * since_start)
          .* inherited(exp(-decay[1] * history_age), history_before)[window];
    }
    vector[N] excited = level .* (1 - spent);
    target += -dot_product(level, spent) / decay[1];
    target += sum(log((rate[1] + excited) .* counted + uncounted));
  }
}
