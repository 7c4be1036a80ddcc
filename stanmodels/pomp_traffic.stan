// NegativeBinomial state-space model (level + seasonal_24 + seasonal_168)
// Written by pystan_mm, whose stan_data gives the data. Times are in the data's own unit.
// Each part of the hidden state adds to one signal, the log mean of the observation.
functions {
  // The path is non-centred and built from coarse to fine: the first time, the last, then times
  // midway between two that are placed. Given those two, the state is normal with the mean
  // a * left + b * right + base and the standard deviation s. These functions give [a, b, s] for
  // times that are `before` after their left neighbour and `after` before their right one.
  matrix brownian_bridge(real volatility, vector before, vector after) {
    vector[rows(before)] a = after ./ (before + after);
    return append_col(append_col(a, 1 - a), volatility * sqrt(a .* before));
  }
  matrix reverting_bridge(real reversion, real volatility, vector before, vector after) {
    int N = rows(before);
    vector[N] u = -expm1(-2 * reversion * before);
    vector[N] v = -expm1(-2 * reversion * after);
    vector[N] whole = u + v - u .* v;
    vector[N] a = exp(-reversion * before) .* v ./ whole;
    vector[N] b = exp(-reversion * after) .* u ./ whole;
    return append_col(append_col(a, b), volatility / sqrt(2 * reversion) * sqrt(u .* v ./ whole));
  }
}
data {
  // The distinct times, in the order of bisection.
  int<lower=3> N;
  int<lower=2> R;
  array[R] int ends;  // how many are placed after each round
  array[N] int left;
  array[N] int right;
  array[N] int in_time;  // where the earliest, the next, ... stand in that order
  real<lower=0> span;
  vector<lower=0>[N - 2] before;
  vector<lower=0>[N - 2] after;
  array[13] vector[N] design;  // 1 for a level; cos and sin for each harmonic

  // The values that are not missing, and the time of each.
  int<lower=1> M;
  array[M] int at;
  array[M] int<lower=0> y;

  // Where the data pin a state down, a non-centred path mixes badly. So each of the first G states
  // is drawn towards a guess, by how much is known of it. None of this changes the posterior.
  int<lower=2, upper=N> G;
  array[13] vector[G] guess;
  array[3] vector<lower=0>[G] known;
  int<lower=0, upper=1> keep_path;  // whether to write out the path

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
  vector[8] seasonal_24_mean_prior_mu;
  vector[8] seasonal_24_mean_prior_sigma;
  vector[8] seasonal_24_mean_anchor;
  vector[8] seasonal_24_mean_weight;
  vector[8] seasonal_24_mean_floor;
  vector[8] seasonal_24_mean_rest;
  vector[1] seasonal_24_reversion_prior_mu;
  vector[1] seasonal_24_reversion_prior_sigma;
  vector[1] seasonal_24_volatility_prior_mu;
  vector[1] seasonal_24_volatility_prior_sigma;
  vector[4] seasonal_168_mean_prior_mu;
  vector[4] seasonal_168_mean_prior_sigma;
  vector[4] seasonal_168_mean_anchor;
  vector[4] seasonal_168_mean_weight;
  vector[4] seasonal_168_mean_floor;
  vector[4] seasonal_168_mean_rest;
  vector[1] seasonal_168_reversion_prior_mu;
  vector[1] seasonal_168_reversion_prior_sigma;
  vector[1] seasonal_168_volatility_prior_mu;
  vector[1] seasonal_168_volatility_prior_sigma;
  vector[1] shape_prior_mu;
  vector[1] shape_prior_sigma;
}
parameters {
  vector[P] position;
  array[13] vector[N] z;  // the path, standardised
}
transformed parameters {
  vector[P] unconstrained = centre + root * position;
  vector[1] level_volatility = exp(unconstrained[2:2]);
  vector[1] level_initial_sd = exp(unconstrained[4:4]);
  vector[1] seasonal_24_reversion = exp(unconstrained[13:13]);
  vector[1] seasonal_24_volatility = exp(unconstrained[14:14]);
  vector[1] seasonal_168_reversion = exp(unconstrained[19:19]);
  vector[1] seasonal_168_volatility = exp(unconstrained[20:20]);
  vector[1] shape = exp(unconstrained[21:21]);
  // A location's variance depends on other parameters. That makes a funnel, which a stretch of
  // the location straightens.
  real level_drift_variance = square(level_volatility[1]) / span;
  vector[1] level_drift_stretch = inv_sqrt(level_drift_weight ./ (level_drift_variance + level_drift_floor) + level_drift_rest);
  vector[1] level_drift = level_drift_anchor + level_drift_stretch .* (unconstrained[1:1] - level_drift_anchor);
  real level_initial_mean_variance = square(level_initial_sd[1]);
  vector[1] level_initial_mean_stretch = inv_sqrt(level_initial_mean_weight ./ (level_initial_mean_variance + level_initial_mean_floor) + level_initial_mean_rest);
  vector[1] level_initial_mean = level_initial_mean_anchor + level_initial_mean_stretch .* (unconstrained[3:3] - level_initial_mean_anchor);
  real seasonal_24_mean_variance = square(seasonal_24_volatility[1]) / (seasonal_24_reversion[1] * (seasonal_24_reversion[1] * span + 2));
  vector[8] seasonal_24_mean_stretch = inv_sqrt(seasonal_24_mean_weight ./ (seasonal_24_mean_variance + seasonal_24_mean_floor) + seasonal_24_mean_rest);
  vector[8] seasonal_24_mean = seasonal_24_mean_anchor + seasonal_24_mean_stretch .* (unconstrained[5:12] - seasonal_24_mean_anchor);
  real seasonal_168_mean_variance = square(seasonal_168_volatility[1]) / (seasonal_168_reversion[1] * (seasonal_168_reversion[1] * span + 2));
  vector[4] seasonal_168_mean_stretch = inv_sqrt(seasonal_168_mean_weight ./ (seasonal_168_mean_variance + seasonal_168_mean_floor) + seasonal_168_mean_rest);
  vector[4] seasonal_168_mean = seasonal_168_mean_anchor + seasonal_168_mean_stretch .* (unconstrained[15:18] - seasonal_168_mean_anchor);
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
  target += normal_lpdf(seasonal_24_mean | seasonal_24_mean_prior_mu, seasonal_24_mean_prior_sigma);
  target += sum(log(seasonal_24_mean_stretch));
  target += lognormal_lpdf(seasonal_24_reversion | seasonal_24_reversion_prior_mu, seasonal_24_reversion_prior_sigma);
  target += sum(unconstrained[13:13]);
  target += lognormal_lpdf(seasonal_24_volatility | seasonal_24_volatility_prior_mu, seasonal_24_volatility_prior_sigma);
  target += sum(unconstrained[14:14]);
  target += normal_lpdf(seasonal_168_mean | seasonal_168_mean_prior_mu, seasonal_168_mean_prior_sigma);
  target += sum(log(seasonal_168_mean_stretch));
  target += lognormal_lpdf(seasonal_168_reversion | seasonal_168_reversion_prior_mu, seasonal_168_reversion_prior_sigma);
  target += sum(unconstrained[19:19]);
  target += lognormal_lpdf(seasonal_168_volatility | seasonal_168_volatility_prior_mu, seasonal_168_volatility_prior_sigma);
  target += sum(unconstrained[20:20]);
  target += lognormal_lpdf(shape | shape_prior_mu, shape_prior_sigma);
  target += sum(unconstrained[21:21]);

  {
    vector[N] signal = rep_vector(0, N);
    {
      // level, Brownian(). The first time has the initial law, and the last a transition from it.
      matrix[N - 2, 3] inner = brownian_bridge(level_volatility[1], before, after);
      real decay = 1;
      real reach = sqrt(span);
      vector[N] a = append_row([0, decay]', inner[:, 1]);
      vector[N] b = append_row([0, 0]', inner[:, 2]);
      vector[N] s = append_row([level_initial_sd[1], level_volatility[1] * reach]', inner[:, 3]);
      vector[G] kept = inv(1 + known[1] .* square(s[1:G]));  // 1 is wholly non-centred
      vector[G] ease = sqrt(kept);
      vector[N] kept_a = a;
      vector[N] kept_b = b;
      kept_a[1:G] = kept .* a[1:G];
      kept_b[1:G] = kept .* b[1:G];
      for (k in 1:1) {
        int d = 0 + k;
        vector[N] base = append_row([level_initial_mean[k], level_drift[k] * span]', rep_vector(0, N - 2));
        vector[G] eased = ease .* z[d, 1:G];
        vector[N] x = base + s .* z[d];
        x[1:G] = guess[d] + kept .* (base[1:G] - guess[d]) + s[1:G] .* eased;
        for (r in 2:R) {
          int i = ends[r - 1] + 1;
          int j = ends[r];
          x[i:j] += kept_a[i:j] .* x[left[i:j]] + kept_b[i:j] .* x[right[i:j]];
        }
        {
          // The prior: each state's distance from its prior mean, in units of s, is standard normal.
          vector[G] prior_mean = base[1:G] + a[1:G] .* x[left[1:G]] + b[1:G] .* x[right[1:G]];
          vector[G] guided = known[1] .* s[1:G] .* kept .* (guess[d] - prior_mean) + eased;
          target += -0.5 * (dot_self(guided) + dot_self(z[d]) - dot_self(z[d, 1:G]));
        }
        signal += design[d] .* x;
      }
      target += 1 * sum(log(ease));  // the Jacobian
    }
    {
      // seasonal_24, 4 harmonics of period 24, each OrnsteinUhlenbeck(). The first time has the initial law, and the last a transition from it.
      matrix[N - 2, 3] inner = reverting_bridge(seasonal_24_reversion[1], seasonal_24_volatility[1], before, after);
      real decay = exp(-seasonal_24_reversion[1] * span);
      real reach = sqrt(-expm1(-2 * seasonal_24_reversion[1] * span) / (2 * seasonal_24_reversion[1]));
      vector[N] a = append_row([0, decay]', inner[:, 1]);
      vector[N] b = append_row([0, 0]', inner[:, 2]);
      vector[N] s = append_row([seasonal_24_volatility[1] / sqrt(2 * seasonal_24_reversion[1]), seasonal_24_volatility[1] * reach]', inner[:, 3]);
      vector[N - 1] share = 1 - a[2:N] - b[2:N];
      vector[G] kept = inv(1 + known[2] .* square(s[1:G]));  // 1 is wholly non-centred
      vector[G] ease = sqrt(kept);
      vector[N] kept_a = a;
      vector[N] kept_b = b;
      kept_a[1:G] = kept .* a[1:G];
      kept_b[1:G] = kept .* b[1:G];
      for (k in 1:8) {
        int d = 1 + k;
        vector[N] base = append_row(seasonal_24_mean[k], seasonal_24_mean[k] * share);
        vector[G] eased = ease .* z[d, 1:G];
        vector[N] x = base + s .* z[d];
        x[1:G] = guess[d] + kept .* (base[1:G] - guess[d]) + s[1:G] .* eased;
        for (r in 2:R) {
          int i = ends[r - 1] + 1;
          int j = ends[r];
          x[i:j] += kept_a[i:j] .* x[left[i:j]] + kept_b[i:j] .* x[right[i:j]];
        }
        {
          // The prior: each state's distance from its prior mean, in units of s, is standard normal.
          vector[G] prior_mean = base[1:G] + a[1:G] .* x[left[1:G]] + b[1:G] .* x[right[1:G]];
          vector[G] guided = known[2] .* s[1:G] .* kept .* (guess[d] - prior_mean) + eased;
          target += -0.5 * (dot_self(guided) + dot_self(z[d]) - dot_self(z[d, 1:G]));
        }
        signal += design[d] .* x;
      }
      target += 8 * sum(log(ease));  // the Jacobian
    }
    {
      // seasonal_168, 2 harmonics of period 168, each OrnsteinUhlenbeck(). The first time has the initial law, and the last a transition from it.
      matrix[N - 2, 3] inner = reverting_bridge(seasonal_168_reversion[1], seasonal_168_volatility[1], before, after);
      real decay = exp(-seasonal_168_reversion[1] * span);
      real reach = sqrt(-expm1(-2 * seasonal_168_reversion[1] * span) / (2 * seasonal_168_reversion[1]));
      vector[N] a = append_row([0, decay]', inner[:, 1]);
      vector[N] b = append_row([0, 0]', inner[:, 2]);
      vector[N] s = append_row([seasonal_168_volatility[1] / sqrt(2 * seasonal_168_reversion[1]), seasonal_168_volatility[1] * reach]', inner[:, 3]);
      vector[N - 1] share = 1 - a[2:N] - b[2:N];
      vector[G] kept = inv(1 + known[3] .* square(s[1:G]));  // 1 is wholly non-centred
      vector[G] ease = sqrt(kept);
      vector[N] kept_a = a;
      vector[N] kept_b = b;
      kept_a[1:G] = kept .* a[1:G];
      kept_b[1:G] = kept .* b[1:G];
      for (k in 1:4) {
        int d = 9 + k;
        vector[N] base = append_row(seasonal_168_mean[k], seasonal_168_mean[k] * share);
        vector[G] eased = ease .* z[d, 1:G];
        vector[N] x = base + s .* z[d];
        x[1:G] = guess[d] + kept .* (base[1:G] - guess[d]) + s[1:G] .* eased;
        for (r in 2:R) {
          int i = ends[r - 1] + 1;
          int j = ends[r];
          x[i:j] += kept_a[i:j] .* x[left[i:j]] + kept_b[i:j] .* x[right[i:j]];
        }
        {
          // The prior: each state's distance from its prior mean, in units of s, is standard normal.
          vector[G] prior_mean = base[1:G] + a[1:G] .* x[left[1:G]] + b[1:G] .* x[right[1:G]];
          vector[G] guided = known[3] .* s[1:G] .* kept .* (guess[d] - prior_mean) + eased;
          target += -0.5 * (dot_self(guided) + dot_self(z[d]) - dot_self(z[d, 1:G]));
        }
        signal += design[d] .* x;
      }
      target += 4 * sum(log(ease));  // the Jacobian
    }
    target += neg_binomial_2_log_lpmf(y | signal[at], shape[1]);
  }
}
generated quantities {
  array[13 * keep_path] vector[N] path;  // in order of time
  if (keep_path) {
    {
      // level, Brownian(). The first time has the initial law, and the last a transition from it.
      matrix[N - 2, 3] inner = brownian_bridge(level_volatility[1], before, after);
      real decay = 1;
      real reach = sqrt(span);
      vector[N] a = append_row([0, decay]', inner[:, 1]);
      vector[N] b = append_row([0, 0]', inner[:, 2]);
      vector[N] s = append_row([level_initial_sd[1], level_volatility[1] * reach]', inner[:, 3]);
      vector[G] kept = inv(1 + known[1] .* square(s[1:G]));  // 1 is wholly non-centred
      vector[G] ease = sqrt(kept);
      vector[N] kept_a = a;
      vector[N] kept_b = b;
      kept_a[1:G] = kept .* a[1:G];
      kept_b[1:G] = kept .* b[1:G];
      for (k in 1:1) {
        int d = 0 + k;
        vector[N] base = append_row([level_initial_mean[k], level_drift[k] * span]', rep_vector(0, N - 2));
        vector[G] eased = ease .* z[d, 1:G];
        vector[N] x = base + s .* z[d];
        x[1:G] = guess[d] + kept .* (base[1:G] - guess[d]) + s[1:G] .* eased;
        for (r in 2:R) {
          int i = ends[r - 1] + 1;
          int j = ends[r];
          x[i:j] += kept_a[i:j] .* x[left[i:j]] + kept_b[i:j] .* x[right[i:j]];
        }
        path[d] = x[in_time];
      }
    }
    {
      // seasonal_24, 4 harmonics of period 24, each OrnsteinUhlenbeck(). The first time has the initial law, and the last a transition from it.
      matrix[N - 2, 3] inner = reverting_bridge(seasonal_24_reversion[1], seasonal_24_volatility[1], before, after);
      real decay = exp(-seasonal_24_reversion[1] * span);
      real reach = sqrt(-expm1(-2 * seasonal_24_reversion[1] * span) / (2 * seasonal_24_reversion[1]));
      vector[N] a = append_row([0, decay]', inner[:, 1]);
      vector[N] b = append_row([0, 0]', inner[:, 2]);
      vector[N] s = append_row([seasonal_24_volatility[1] / sqrt(2 * seasonal_24_reversion[1]), seasonal_24_volatility[1] * reach]', inner[:, 3]);
      vector[N - 1] share = 1 - a[2:N] - b[2:N];
      vector[G] kept = inv(1 + known[2] .* square(s[1:G]));  // 1 is wholly non-centred
      vector[G] ease = sqrt(kept);
      vector[N] kept_a = a;
      vector[N] kept_b = b;
      kept_a[1:G] = kept .* a[1:G];
      kept_b[1:G] = kept .* b[1:G];
      for (k in 1:8) {
        int d = 1 + k;
        vector[N] base = append_row(seasonal_24_mean[k], seasonal_24_mean[k] * share);
        vector[G] eased = ease .* z[d, 1:G];
        vector[N] x = base + s .* z[d];
        x[1:G] = guess[d] + kept .* (base[1:G] - guess[d]) + s[1:G] .* eased;
        for (r in 2:R) {
          int i = ends[r - 1] + 1;
          int j = ends[r];
          x[i:j] += kept_a[i:j] .* x[left[i:j]] + kept_b[i:j] .* x[right[i:j]];
        }
        path[d] = x[in_time];
      }
    }
    {
      // seasonal_168, 2 harmonics of period 168, each OrnsteinUhlenbeck(). The first time has the initial law, and the last a transition from it.
      matrix[N - 2, 3] inner = reverting_bridge(seasonal_168_reversion[1], seasonal_168_volatility[1], before, after);
      real decay = exp(-seasonal_168_reversion[1] * span);
      real reach = sqrt(-expm1(-2 * seasonal_168_reversion[1] * span) / (2 * seasonal_168_reversion[1]));
      vector[N] a = append_row([0, decay]', inner[:, 1]);
      vector[N] b = append_row([0, 0]', inner[:, 2]);
      vector[N] s = append_row([seasonal_168_volatility[1] / sqrt(2 * seasonal_168_reversion[1]), seasonal_168_volatility[1] * reach]', inner[:, 3]);
      vector[N - 1] share = 1 - a[2:N] - b[2:N];
      vector[G] kept = inv(1 + known[3] .* square(s[1:G]));  // 1 is wholly non-centred
      vector[G] ease = sqrt(kept);
      vector[N] kept_a = a;
      vector[N] kept_b = b;
      kept_a[1:G] = kept .* a[1:G];
      kept_b[1:G] = kept .* b[1:G];
      for (k in 1:4) {
        int d = 9 + k;
        vector[N] base = append_row(seasonal_168_mean[k], seasonal_168_mean[k] * share);
        vector[G] eased = ease .* z[d, 1:G];
        vector[N] x = base + s .* z[d];
        x[1:G] = guess[d] + kept .* (base[1:G] - guess[d]) + s[1:G] .* eased;
        for (r in 2:R) {
          int i = ends[r - 1] + 1;
          int j = ends[r];
          x[i:j] += kept_a[i:j] .* x[left[i:j]] + kept_b[i:j] .* x[right[i:j]];
        }
        path[d] = x[in_time];
      }
    }
  }
}
