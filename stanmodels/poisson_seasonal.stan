// A Poisson process whose rate varies in time, written by pystan_mm.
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

  // The integral of the rate is a weighted sum over M nodes.
  int<lower=1> M;
  vector<lower=0>[M] weight;

  // A term is its design times its weights.
  // On a rate the design has a row for each node, and then the sum of its rows at the events.
  int<lower=1> rate_trend_columns;
  int<lower=1> rate_trend_size;
  matrix[M + 1, rate_trend_columns] rate_trend_design;
  int<lower=1> rate_seasonal_columns;
  int<lower=1> rate_seasonal_size;
  matrix[M + 1, rate_seasonal_columns] rate_seasonal_design;

  // Priors and fixed values.
  vector[K] rate_prior_mu;
  vector[K] rate_prior_sigma;
  real rate_trend_centre;
  real rate_trend_spread;
  vector[rate_trend_size] rate_trend_prior_mu;
  vector[rate_trend_size] rate_trend_prior_sigma;
  real rate_seasonal_centre;
  real rate_seasonal_spread;
  vector[rate_seasonal_size] rate_seasonal_prior_mu;
  vector[rate_seasonal_size] rate_seasonal_prior_sigma;

  int<lower=0, upper=1> prior_only;  // 1 leaves out the likelihood
}
transformed data {
  real duration = sum(gap);
  real n_counted = sum(counted);
}
parameters {
  vector<lower=0>[K] rate;
  vector[rate_trend_size] rate_trend_standardised;
  vector[rate_seasonal_size] rate_seasonal_standardised;
}
transformed parameters {
  vector[rate_trend_size] rate_trend = rate_trend_centre + rate_trend_spread * rate_trend_standardised;
  vector[rate_seasonal_size] rate_seasonal = rate_seasonal_centre + rate_seasonal_spread * rate_seasonal_standardised;
}
model {
  target += lognormal_lpdf(rate | rate_prior_mu, rate_prior_sigma);
  target += normal_lpdf(rate_trend | rate_trend_prior_mu, rate_trend_prior_sigma);
  target += normal_lpdf(rate_seasonal | rate_seasonal_prior_mu, rate_seasonal_prior_sigma);
  if (!prior_only) {
    vector[M + 1] terms = rate_trend_design * rate_trend
        + rate_seasonal_design * rate_seasonal;
    target += n_counted * log(rate[1]) + terms[M + 1];
    target += -rate[1] * dot_product(weight, exp(head(terms, M)));
  }
}
