// A Markov-modulated marked Poisson process with 2 states, written by pystan_mm.
//
// The data are steps: a silent gap, then an event or the end of a window. In Python,
// model.stan_data(events) builds them; `pystan-mm fit --out DIR` writes them as data.json.
// Step n has a K x K matrix, P(no event in the gap, state j at its end | state i at its start),
// times the event's intensity and mark density in state j. The likelihood is their ordered product.
// State k here is state k - 1 in Python.
functions {
  /* The log-likelihood is a difference of integrated rates. Where those are this large, rounding
   * would decide it, and an optimiser or a sampler would follow the rounding. */
  real computable(real integrated_rates) {
    if (integrated_rates > 1e13) {
      reject("The rates are too high to compute with.");
    }
    return 0;
  }

  /* The generator Q, from the rate of each allowed switch. Its rows sum to zero. */
  matrix generator_matrix(int K, vector switching, array[] int origin, array[] int destination) {
    matrix[K, K] generator = rep_matrix(0, K, K);
    for (s in 1:rows(switching)) {
      generator[origin[s], destination[s]] = switching[s];
    }
    return generator - diag_matrix(generator * rep_vector(1, K));
  }

  /* The law p with p Q = 0, which also solves p (ones - Q) = ones. */
  vector stationary_law(matrix generator) {
    int K = rows(generator);
    return (rep_matrix(1, K, K) + generator' / sum(diagonal(generator))) \ rep_vector(1, K);
  }

  /* Half the distance between the two eigenvalues of a 2 x 2 matrix; never exactly 0. */
  real eigenvalue_spread(matrix drift) {
    return sqrt(square((drift[1, 1] - drift[2, 2]) / 2) + drift[1, 2] * drift[2, 1]
                + square(1e-12 * (drift[1, 2] + drift[2, 1])));
  }

  /* The larger eigenvalue: the rate at which a long silence becomes unlikely. */
  real leading_eigenvalue(matrix drift) {
    return sum(diagonal(drift)) / 2 + eigenvalue_spread(drift);
  }

  /* exp(drift * gap[n]) for every gap at once, where drift has leading eigenvalue 0.
   * Entry (i, j) of matrix n is result[i, j, n]. */
  array[,] vector silence(matrix drift, vector gap) {
    real spread = eigenvalue_spread(drift);
    real tilt = (drift[1, 1] - drift[2, 2]) / 2;
    // The states' shares of a long silence; the smaller is found without a subtraction that cancels.
    real larger = 0.5 + (tilt > 0 ? tilt : -tilt) / (2 * spread);
    real smaller = drift[1, 2] / (2 * spread) * drift[2, 1] / (2 * spread * larger);
    real first = tilt > 0 ? 1 - smaller : smaller;
    real second = tilt > 0 ? smaller : 1 - smaller;
    vector[rows(gap)] exponent = -2 * spread * gap;
    vector[rows(gap)] fade = exp(exponent);
    vector[rows(gap)] settled = expm1(exponent);
    array[2, 2] vector[rows(gap)] result;
    result[1, 1] = first + (1 - first) * fade;
    result[1, 2] = -drift[1, 2] / (2 * spread) * settled;
    result[2, 1] = -drift[2, 1] / (2 * spread) * settled;
    result[2, 2] = second + (1 - second) * fade;
    return result;
  }

  /* The forward algorithm: for each window, log(initial' * its matrices in order * ones), summed.
   * Entry (i, j) of matrix n is factors[i, j, n], and matrix closing[w] is the last of window w. */
  real forward(vector initial, array[,] vector factors, array[] int closing) {
    int K = rows(initial);
    real total = 0;
    for (w in 1:size(closing)) {
      array[K] real probs = to_array_1d(initial);
      array[K] real ahead;
      for (n in (w == 1 ? 1 : closing[w - 1] + 1):closing[w]) {
        for (j in 1:K) {
          ahead[j] = probs[1] * factors[1, j, n];
          for (i in 2:K) {
            ahead[j] = fma(probs[i], factors[i, j, n], ahead[j]);
          }
        }
        probs = ahead;
        // Rescale often enough that nothing underflows.
        if (n % 8 == 0 || n == closing[w]) {
          real evidence = sum(probs);
          total += log(evidence);
          for (j in 1:K) {
            probs[j] /= evidence;
          }
        }
      }
    }
    return total;
  }

  /* The most probable states at the events, counted from 0. The states at a window's two ends are
   * summed out. Entry (i, j) of step n's matrix is factors[i, j, n], up to a constant. */
  array[] int viterbi(vector initial, array[,] vector factors, array[] int closing) {
    int K = rows(initial);
    array[closing[size(closing)], K] int came_from;
    array[closing[size(closing)] - size(closing)] int path;
    array[K, K] vector[closing[size(closing)]] weight;
    for (i in 1:K) {
      for (j in 1:K) {
        weight[i, j] = log(fmax(factors[i, j], 0));
      }
    }
    for (w in 1:size(closing)) {
      int first = w == 1 ? 1 : closing[w - 1] + 1;
      int last = closing[w] - 1;
      if (first <= last) {
        vector[K] best = log(fmax(to_matrix(factors[:, :, first])' * initial, 0));
        vector[K] ahead;
        int state;
        for (n in (first + 1):last) {
          for (j in 1:K) {
            vector[K] paths = best + to_vector(weight[:, j, n]);
            came_from[n, j] = sort_indices_desc(paths)[1];
            ahead[j] = max(paths);
          }
          best = ahead;
        }
        best += log(fmax(to_matrix(factors[:, :, closing[w]]) * rep_vector(1, K), 0));
        state = sort_indices_desc(best)[1];
        for (back in 0:(last - first)) {
          path[last - back - w + 1] = state - 1;
          state = came_from[last - back, state];
        }
      }
    }
    return path;
  }

  /* The log density of each Normal mark in one state. */
  vector normal_marks(vector y, real loc, real scale) {
    return -0.5 * square((y - loc) / scale) - log(scale * sqrt(2 * pi()));
  }
}
data {
  int<lower=2, upper=2> K;  // states
  int<lower=1> W;  // windows
  int<lower=W> N;  // steps: one for each event, and one that closes each window
  array[W] int<lower=1, upper=N> closing;  // the last step of each window
  vector<lower=0>[N] gap;
  vector<lower=0, upper=1>[N] counted;  // 1 if the step ends in an event whose rate is a factor

  int<lower=0> mark_count;  // missing marks are left out
  array[mark_count] int<lower=1, upper=N> mark_step;
  vector[mark_count] mark;

  int<lower=1> S;  // allowed switches
  array[S] int<lower=1, upper=K> origin;
  array[S] int<lower=1, upper=K> destination;

  // Priors and fixed values.
  vector[K] rate_prior_mu;
  vector[K] rate_prior_sigma;
  vector[S] switching_prior_mu;
  vector[S] switching_prior_sigma;
  real mark_loc_centre;
  real mark_loc_spread;
  vector[K] mark_loc_prior_mu;
  vector[K] mark_loc_prior_sigma;
  vector[K] mark_scale_prior_mu;
  vector[K] mark_scale_prior_sigma;

  int<lower=0, upper=1> prior_only;  // 1 leaves out the likelihood
  int<lower=0, upper=1> decode;  // 1 runs the Viterbi algorithm
}
transformed data {
  real duration = sum(gap);
  real n_counted = sum(counted);
  vector[N] uncounted = 1 - counted;
}
parameters {
  positive_ordered[K] rate;
  vector<lower=0>[S] switching;
  vector[K] mark_loc_standardised;
  vector<lower=0>[K] mark_scale;
}
transformed parameters {
  vector[K] mark_loc = mark_loc_centre + mark_loc_spread * mark_loc_standardised;
  matrix[K, K] generator = generator_matrix(K, switching, origin, destination);
  vector[K] initial = stationary_law(generator);
}
model {
  target += lognormal_lpdf(rate | rate_prior_mu, rate_prior_sigma);
  target += lognormal_lpdf(switching | switching_prior_mu, switching_prior_sigma);
  target += normal_lpdf(mark_loc | mark_loc_prior_mu, mark_loc_prior_sigma);
  target += lognormal_lpdf(mark_scale | mark_scale_prior_mu, mark_scale_prior_sigma);
  if (!prior_only) {
    target += computable((sum(rate) + sum(switching)) * duration);
    matrix[K, K] drift = generator - diag_matrix(rate);
    real leading = leading_eigenvalue(drift);
    array[K, K] vector[N] factors = silence(add_diag(drift, -leading), gap);
    target += leading * duration;
    array[K] vector[N] emission;
    target += n_counted * log(sum(rate));
    for (j in 1:K) {
      emission[j] = rate[j] / sum(rate) * counted + uncounted;
    }
    {
      // Marks are weighed against the best state's density, so that an outlier cannot underflow.
      array[K] vector[N] log_mark;
      vector[N] peak;
      for (j in 1:K) {
        vector[N] density = rep_vector(0, N);
        vector[mark_count] mark_density = normal_marks(mark, mark_loc[j], mark_scale[j]);
        density[mark_step] = mark_density;
        log_mark[j] = density;
        peak = j == 1 ? density : fmax(peak, density);
      }
      for (j in 1:K) {
        emission[j] .*= exp(log_mark[j] - peak);
      }
      target += sum(peak);
    }
    for (j in 1:K) {
      for (i in 1:K) {
        factors[i, j] .*= emission[j];
      }
    }
    target += forward(initial, factors, closing);
  }
}
generated quantities {
  // The Viterbi path. It costs far more than a gradient, so run it afterwards on a few draws.
  array[decode * (N - W)] int state;
  if (decode) {
    matrix[K, K] drift = generator - diag_matrix(rate);
    real leading = leading_eigenvalue(drift);
    array[K, K] vector[N] factors = silence(add_diag(drift, -leading), gap);
    array[K] vector[N] emission;
    for (j in 1:K) {
      emission[j] = rate[j] / sum(rate) * counted + uncounted;
    }
    {
      // Marks are weighed against the best state's density, so that an outlier cannot underflow.
      array[K] vector[N] log_mark;
      vector[N] peak;
      for (j in 1:K) {
        vector[N] density = rep_vector(0, N);
        vector[mark_count] mark_density = normal_marks(mark, mark_loc[j], mark_scale[j]);
        density[mark_step] = mark_density;
        log_mark[j] = density;
        peak = j == 1 ? density : fmax(peak, density);
      }
      for (j in 1:K) {
        emission[j] .*= exp(log_mark[j] - peak);
      }
    }
    for (j in 1:K) {
      for (i in 1:K) {
        factors[i, j] .*= emission[j];
      }
    }
    state = viterbi(initial, factors, closing);
  }
}
