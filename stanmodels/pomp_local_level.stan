// Gaussian state-space model (level)
// Written by pystan_mm, whose stan_data gives the data. Times are in the data's own unit.
// Each part of the hidden state adds to one signal, the mean of the observation.
functions {
  // The exact log-likelihood of y, by the Kalman filter. Over step n, each coordinate of the state
  // becomes decay[n] times itself, plus shift[n], plus noise of the variance diffusion[n]. The first
  // step starts from 0, so it holds the initial law. y[n] is design[n] . state plus noise.
  real kalman_filter(vector y, real noise, matrix design, matrix decay, matrix shift,
                     matrix diffusion) {
    int N = rows(y);
    int D = rows(design);
    vector[N] errors;
    vector[N] variances;
    real noise_variance = square(noise);
    real state = 0;
    real variance = 0;
    row_vector[N] kept = square(decay[1]);
    for (n in 1:N) {
      real expected = decay[1, n] * state + shift[1, n];
      real predicted_variance = kept[n] * variance + diffusion[1, n];
      real surprise = y[n] - expected;
      real total = predicted_variance + noise_variance;
      real gain = predicted_variance / total;
      state = expected + gain * surprise;
      variance = gain * noise_variance;
      errors[n] = surprise;
      variances[n] = total;
    }
    return normal_lpdf(errors | 0, sqrt(variances));
  }
}
data {
  // A step for each value that is not missing.
  int<lower=1> N;
  row_vector<lower=0>[N] gap;  // since the value before, or since the first time
  row_vector[N] first;  // 1, then zeros
  real<lower=0> span;
  vector[N] y;
  matrix[1, N] design;  // 1 for a level; cos and sin for each harmonic
  int<lower=0, upper=1> prior_only;  // 1 leaves out the likelihood

  // The sampler's coordinates. They change its speed, and not the posterior.
  int<lower=1> P;
  vector[P] centre;
  matrix[P, P] root;

  // Fixed values, and the numbers of the priors and of the transforms.
  vector[1] level_drift_prior_mu;
  vector[1] level_drift_prior_sigma;
  vector[1] level_drift_anchor;
  vector[1] level_drift_weight;
  vector[1] level_drift_floor;
  vector[1] level_drift_rest;
  vector[1] level_volatility_prior_mu;
  vector[1] level_volatility_prior_sigma;
  vector[1] level_initial_mean_prior_mu;
  vector[1] level_initial_mean_prior_sigma;
  vector[1] level_initial_mean_anchor;
  vector[1] level_initial_mean_weight;
  vector[1] level_initial_mean_floor;
  vector[1] level_initial_mean_rest;
  vector[1] level_initial_sd_prior_sigma;
  vector[1] scale_prior_mu;
  vector[1] scale_prior_sigma;
}
parameters {
  vector[P] position;
}
transformed parameters {
  vector[P] unconstrained = centre + root * position;
  vector[1] level_volatility = exp(unconstrained[2:2]);
  vector[1] level_initial_sd = exp(unconstrained[4:4]);
  vector[1] scale = exp(unconstrained[5:5]);
  // A location's variance depends on other parameters. That makes a funnel, which a stretch of
  // the location straightens.
  real level_drift_variance = square(level_volatility[1]) / span;
  vector[1] level_drift_stretch = inv_sqrt(level_drift_weight ./ (level_drift_variance + level_drift_floor) + level_drift_rest);
  vector[1] level_drift = level_drift_anchor + level_drift_stretch .* (unconstrained[1:1] - level_drift_anchor);
  real level_initial_mean_variance = square(level_initial_sd[1]);
  vector[1] level_initial_mean_stretch = inv_sqrt(level_initial_mean_weight ./ (level_initial_mean_variance + level_initial_mean_floor) + level_initial_mean_rest);
  vector[1] level_initial_mean = level_initial_mean_anchor + level_initial_mean_stretch .* (unconstrained[3:3] - level_initial_mean_anchor);
}
model {
  // The priors, and the Jacobians of the transforms above.
  target += normal_lpdf(level_drift | level_drift_prior_mu, level_drift_prior_sigma);
  target += sum(log(level_drift_stretch));
  target += lognormal_lpdf(level_volatility | level_volatility_prior_mu, level_volatility_prior_sigma);
  target += sum(unconstrained[2:2]);
  target += normal_lpdf(level_initial_mean | level_initial_mean_prior_mu, level_initial_mean_prior_sigma);
  target += sum(log(level_initial_mean_stretch));
  target += normal_lpdf(level_initial_sd | 0, level_initial_sd_prior_sigma);
  target += sum(unconstrained[4:4]);
  target += lognormal_lpdf(scale | scale_prior_mu, scale_prior_sigma);
  target += sum(unconstrained[5:5]);

  if (!prior_only) {
    matrix[1, N] decay;
    matrix[1, N] shift;
    matrix[1, N] diffusion;
    {
      // level, Brownian(): its exact transitions. The first one includes the initial law.
      decay[1:1] = rep_matrix(1, 1, N);
      shift[1:1] = level_drift * gap + level_initial_mean * first;
      diffusion[1:1] = rep_matrix(square(level_volatility[1]) * gap + square(level_initial_sd[1]) * first, 1);
    }
    target += kalman_filter(y, scale[1], design, decay, shift, diffusion);
  }
}
