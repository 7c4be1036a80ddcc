// A Poisson process, written by pystan_mm.
//
// The data are steps: a silent gap, then an event or the end of a window. In Python,
// model.stan_data(events) builds them; `pystan-mm fit --out DIR` writes them as data.json.
data {
  int<lower=1, upper=1> K;  // states
  int<lower=1> W;  // windows
  int<lower=W> N;  // steps: one for each event, and one that closes each window
  array[W] int<lower=1, upper=N> closing;  // the last step of each window
  vector<lower=0>[N] gap;
  vector<lower=0, upper=1>[N] counted;  // 1 if the step ends in an event whose rate is a factor

  // Priors and fixed values.
  vector[K] rate_prior_mu;
  vector[K] rate_prior_sigma;

  int<lower=0, upper=1> prior_only;  // 1 leaves out the likelihood
}
transformed data {
  real duration = sum(gap);
  real n_counted = sum(counted);
}
parameters {
  vector<lower=0>[K] rate;
}
model {
  target += lognormal_lpdf(rate | rate_prior_mu, rate_prior_sigma);
  if (!prior_only) {
    target += -rate[1] * duration;
    target += n_counted * log(rate[1]);
  }
}
