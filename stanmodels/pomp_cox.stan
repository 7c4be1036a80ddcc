// Cox state-space model (level)
// Written by pystan_mm, whose stan_data gives the data. Times are in the data's own unit.
// Each part of the hidden state adds to one signal, the log rate of the observation.
functions {
  // The path is non-centred and built from coarse to fine: the first time, the last, then times
  // midway between two that are placed. Given those two, the state is normal with the mean
  // a * left + b * right + base and the standard deviation s. These functions give [a, b, s] for
  // times that are `before` after their left neighbour and `after` before their right one.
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
  array[1] vector[N] design;  // 1 for a level; cos and sin for each harmonic

  // The values that are not missing, and the time of each.
  int<lower=1> M;
  array[M] int at;
  vector<lower=0>[M] y;  // 1 at an event, and 0 at a time that only divides a gap
  vector<lower=0>[M] exposure;  // the weights of the trapezoidal rule

  // Where the data pin a state down, a non-centred path mixes badly. So each of the first G states
  // is drawn towards a guess, by how much is known of it. None of this changes the posterior.
  int<lower=2, upper=N> G;
  array[1] vector[G] guess;
  array[1] vector<lower=0>[G] known;
  int<lower=0, upper=1> keep_path;  // whether to write out the path

  // The sampler's coordinates. They change its speed, and not the posterior.
  int<lower=1> P;
  vector[P] centre;
  matrix[P, P] root;

  // Fixed values, and the numbers of the priors and of the transforms.
  vector[1] level_mean_prior_mu;
  vector[1] level_mean_prior_sigma;
  vector[1] level_mean_anchor;
  vector[1] level_mean_weight;
  vector[1] level_mean_floor;
  vector[1] level_mean_rest;
  vector[1] level_reversion_prior_mu;
  vector[1] level_reversion_prior_sigma;
  vector[1] level_volatility_prior_mu;
  vector[1] level_volatility_prior_sigma;
}
parameters {
  vector[P] position;
  array[1] vector[N] z;  // the path, standardised
}
transformed parameters {
  vector[P] unconstrained = centre + root * position;
  vector[1] level_reversion = exp(unconstrained[2:2]);
  vector[1] level_volatility = exp(unconstrained[3:3]);
  // A location's variance depends on other parameters. That makes a funnel, which a stretch of
  // the location straightens.
  real level_mean_variance = square(level_volatility[1]) / (level_reversion[1] * (level_reversion[1] * span + 2));
  vector[1] level_mean_stretch = inv_sqrt(level_mean_weight ./ (level_mean_variance + level_mean_floor) + level_mean_rest);
  vector[1] level_mean = level_mean_anchor + level_mean_stretch .* (unconstrained[1:1] - level_mean_anchor);
}
model {
  // The priors, and the Jacobians of the transforms above.
  target += normal_lpdf(level_mean | level_mean_prior_mu, level_mean_prior_sigma);
  target += sum(log(level_mean_stretch));
  target += lognormal_lpdf(level_reversion | level_reversion_prior_mu, level_reversion_prior_sigma);
  target += sum(unconstrained[2:2]);
  target += lognormal_lpdf(level_volatility | level_volatility_prior_mu, level_volatility_prior_sigma);
  target += sum(unconstrained[3:3]);

  {
    vector[N] signal = rep_vector(0, N);
    {
      // level, OrnsteinUhlenbeck(). The first time has the initial law, and the last a transition from it.
      matrix[N - 2, 3] inner = reverting_bridge(level_reversion[1], level_volatility[1], before, after);
      real decay = exp(-level_reversion[1] * span);
      real reach = sqrt(-expm1(-2 * level_reversion[1] * span) / (2 * level_reversion[1]));
      vector[N] a = append_row([0, decay]', inner[:, 1]);
      vector[N] b = append_row([0, 0]', inner[:, 2]);
      vector[N] s = append_row([level_volatility[1] / sqrt(2 * level_reversion[1]), level_volatility[1] * reach]', inner[:, 3]);
      vector[N - 1] share = 1 - a[2:N] - b[2:N];
      vector[G] kept = inv(1 + known[1] .* square(s[1:G]));  // 1 is wholly non-centred
      vector[G] ease = sqrt(kept);
      vector[N] kept_a = a;
      vector[N] kept_b = b;
      kept_a[1:G] = kept .* a[1:G];
      kept_b[1:G] = kept .* b[1:G];
      for (k in 1:1) {
        int d = 0 + k;
        vector[N] base = append_row(level_mean[k], level_mean[k] * share);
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
    target += dot_product(y, signal[at]) - dot_product(exposure, exp(signal[at]));
  }
}
generated quantities {
  array[1 * keep_path] vector[N] path;  // in order of time
  if (keep_path) {
    {
      // level, OrnsteinUhlenbeck(). The first time has the initial law, and the last a transition from it.
      matrix[N - 2, 3] inner = reverting_bridge(level_reversion[1], level_volatility[1], before, after);
      real decay = exp(-level_reversion[1] * span);
      real reach = sqrt(-expm1(-2 * level_reversion[1] * span) / (2 * level_reversion[1]));
      vector[N] a = append_row([0, decay]', inner[:, 1]);
      vector[N] b = append_row([0, 0]', inner[:, 2]);
      vector[N] s = append_row([level_volatility[1] / sqrt(2 * level_reversion[1]), level_volatility[1] * reach]', inner[:, 3]);
      vector[N - 1] share = 1 - a[2:N] - b[2:N];
      vector[G] kept = inv(1 + known[1] .* square(s[1:G]));  // 1 is wholly non-centred
      vector[G] ease = sqrt(kept);
      vector[N] kept_a = a;
      vector[N] kept_b = b;
      kept_a[1:G] = kept .* a[1:G];
      kept_b[1:G] = kept .* b[1:G];
      for (k in 1:1) {
        int d = 0 + k;
        vector[N] base = append_row(level_mean[k], level_mean[k] * share);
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
