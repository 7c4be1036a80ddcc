// A Markov-modulated Hawkes process with 2 states and a variational bound for its likelihood, written by pystan_mm.
//
// The data are steps: a silent gap, then an event or the end of a window. In Python,
// model.stan_data(events) builds them; `pystan-mm fit --out DIR` writes them as data.json.
// Step n has a K x K matrix, P(no event in the gap, state j at its end | state i at its start),
// times the event's intensity in state j. The likelihood is their ordered product.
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

  /* With two states, P(state j after a time u | state i) is law[j] + ((i == j) - law[j]) exp(-speed u),
   * where law is stationary and speed is the sum of the switching rates. This is result[i, j, n]. */
  array[,] vector two_state_transitions(matrix generator, data vector gap) {
    real speed = generator[1, 2] + generator[2, 1];
    real quiet = generator[2, 1] / speed;
    real active = generator[1, 2] / speed;
    vector[rows(gap)] fade = exp(-speed * gap);
    vector[rows(gap)] settled = -expm1(-speed * gap);
    array[2, 2] vector[rows(gap)] result;
    result[1, 1] = quiet + active * fade;
    result[1, 2] = active * settled;
    result[2, 1] = quiet * settled;
    result[2, 2] = active + quiet * fade;
    return result;
  }

  /* E[the integral of the intensity over gap n | its end states i and j], where state 2 has the
   * excitation level[n] at the gap's start.
   *
   * State 2's excess over rate[1], at the time u, is weighted by P(i to 2 in u) P(2 to j in gap - u).
   * That leaves four integrals of the excess: plain, times exp(-speed u), which favours the early
   * part, times exp(-speed (gap - u)), which favours the late part, and times both. */
  array[,] vector two_state_integrals(matrix generator, vector rate, vector level, real decay,
                                      data vector gap) {
    int N = rows(gap);
    real speed = generator[1, 2] + generator[2, 1];
    real quiet = generator[2, 1] / speed;
    real active = generator[1, 2] / speed;
    // The late integral is even in decay - speed, so this keeps it smooth where the two meet.
    real apart = sqrt(square(decay - speed) + 1e-12 * square(speed));
    real slower = (decay + speed - apart) / 2;
    vector[N] fade = exp(-speed * gap);
    vector[N] settled = -expm1(-speed * gap);
    vector[N] steady = (rate[2] - rate[1]) / speed * settled;
    vector[N] plain = (rate[2] - rate[1]) * gap - level .* expm1(-decay * gap) / decay;
    vector[N] early = steady - level .* expm1(-(decay + speed) * gap) / (decay + speed);
    vector[N] late = steady - level .* exp(-slower * gap) .* expm1(-apart * gap) / apart;
    vector[N] both = fade .* plain;
    vector[N] baseline = rate[1] * gap;
    vector[N] switched = settled + 1e-100;  // a gap of no length has no switch, and integrals of 0
    array[2, 2] vector[N] result;
    result[1, 1] = baseline + quiet * active * (plain - early - late + both) ./ (quiet + active * fade);
    result[1, 2] = baseline + (active * (plain - early) + quiet * (late - both)) ./ switched;
    result[2, 1] = baseline + (active * (plain - late) + quiet * (early - both)) ./ switched;
    result[2, 2] = baseline + (square(active) * plain + quiet * active * (early + late)
                               + square(quiet) * both) ./ (active + quiet * fade);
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
}
data {
  int<lower=2, upper=2> K;  // states
  int<lower=1> E;  // self-exciting states: all but the first
  int<lower=1> W;  // windows
  int<lower=W> N;  // steps: one for each event, and one that closes each window
  array[W] int<lower=1, upper=N> closing;  // the last step of each window
  vector<lower=0>[N] gap;
  vector<lower=0, upper=1>[N] counted;  // 1 if the step ends in an event whose rate is a factor

  vector<lower=0>[N] jump;  // how many events begin to excite at the step's start
  int<lower=0> H;  // events before their window, which excite it
  vector<lower=0>[H] history_age;  // at the window's start
  array[W + 1] int<lower=0, upper=H> history_before;  // how many belong to earlier windows; then H

  int<lower=1> S;  // allowed switches
  array[S] int<lower=1, upper=K> origin;
  array[S] int<lower=1, upper=K> destination;

  // Priors and fixed values.
  vector[K] rate_prior_mu;
  vector[K] rate_prior_sigma;
  vector[S] switching_prior_mu;
  vector[S] switching_prior_sigma;
  vector[E] branching_ratio_prior_mu;
  vector[E] branching_ratio_prior_sigma;
  vector[E] decay_prior_mu;
  vector[E] decay_prior_sigma;

  int<lower=0, upper=1> prior_only;  // 1 leaves out the likelihood
  int<lower=0, upper=1> decode;  // 1 runs the Viterbi algorithm
}
transformed data {
  real duration = sum(gap);
  real n_counted = sum(counted);
  vector[N] uncounted = 1 - counted;
  real typical_rate = (n_counted + 1) / duration;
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
  positive_ordered[K] rate;
  vector<lower=0>[S] switching;
  vector<lower=0>[E] branching_ratio;
  vector<lower=0>[E] decay;
}
transformed parameters {
  matrix[K, K] generator = generator_matrix(K, switching, origin, destination);
  vector[K] initial = stationary_law(generator);
  vector[E] excitation = branching_ratio .* decay;
}
model {
  target += lognormal_lpdf(rate | rate_prior_mu, rate_prior_sigma);
  target += lognormal_lpdf(switching | switching_prior_mu, switching_prior_sigma);
  target += lognormal_lpdf(branching_ratio | branching_ratio_prior_mu, branching_ratio_prior_sigma);
  target += lognormal_lpdf(decay | decay_prior_mu, decay_prior_sigma);
  if (!prior_only) {
    target += computable((sum(rate) + sum(switching)) * duration + 100 * n_counted * sum(excitation ./ decay));
    array[K, K] vector[N] factors = two_state_transitions(generator, gap);
    array[K, K] vector[N] expected;
    vector[N] least;
    array[K] vector[N] emission;
    target += n_counted * log(typical_rate);
    array[E] vector[N] level;  // the excitation at the start of each step
    emission[1] = rate[1] / typical_rate * counted + uncounted;
    for (e in 1:E) {
      vector[N] fade = exp(-decay[e] * gap);
      level[e] = excitation[e] * excitation_sums(fade, continues, jump);
      if (H > 0) {
        level[e] += excitation[e] * exp(-decay[e] * since_start)
            .* inherited(exp(-decay[e] * history_age), history_before)[window];
      }
      emission[e + 1] = (rate[e + 1] + level[e] .* fade) .* (counted / typical_rate) + uncounted;
    }
    // Jensen's bound: exp(-E[integrated intensity]) stands in for E[exp(-integrated intensity)].
    expected = two_state_integrals(generator, rate, level[1], decay[1], gap);
    least = expected[1, 1];
    for (i in 1:K) {
      for (j in 1:K) {
        least = fmin(least, expected[i, j]);
      }
    }
    target += -sum(least);
    for (i in 1:K) {
      for (j in 1:K) {
        factors[i, j] .*= exp(least - expected[i, j]) .* emission[j];
      }
    }
    target += forward(initial, factors, closing);
  }
}
generated quantities {
  // The Viterbi path. It costs far more than a gradient, so run it afterwards on a few draws.
  array[decode * (N - W)] int state;
  if (decode) {
    array[K, K] vector[N] factors = two_state_transitions(generator, gap);
    array[K, K] vector[N] expected;
    vector[N] least;
    array[K] vector[N] emission;
    array[E] vector[N] level;  // the excitation at the start of each step
    emission[1] = rate[1] / typical_rate * counted + uncounted;
    for (e in 1:E) {
      vector[N] fade = exp(-decay[e] * gap);
      level[e] = excitation[e] * excitation_sums(fade, continues, jump);
      if (H > 0) {
        level[e] += excitation[e] * exp(-decay[e] * since_start)
            .* inherited(exp(-decay[e] * history_age), history_before)[window];
      }
      emission[e + 1] = (rate[e + 1] + level[e] .* fade) .* (counted / typical_rate) + uncounted;
    }
    // Jensen's bound: exp(-E[integrated intensity]) stands in for E[exp(-integrated intensity)].
    expected = two_state_integrals(generator, rate, level[1], decay[1], gap);
    least = expected[1, 1];
    for (i in 1:K) {
      for (j in 1:K) {
        least = fmin(least, expected[i, j]);
      }
    }
    for (i in 1:K) {
      for (j in 1:K) {
        factors[i, j] .*= exp(least - expected[i, j]) .* emission[j];
      }
    }
    state = viterbi(initial, factors, closing);
  }
}
