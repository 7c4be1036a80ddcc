// A Markov-modulated Poisson process with 2 states whose rates vary in time, written by pystan_mm.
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

  /* What each substep is charged of a rate that is known at the nodes.
   *
   * The nodes of a pair of substeps are its two Gauss points. Each substep takes the line through
   * them at a sixth of the way from its own end, and the product of the two matrix exponentials is
   * then right to fourth order (a commutator-free Magnus step). A substep that is its own partner
   * takes its midpoint. */
  vector integrated(vector at_nodes, data vector width, array[] int partner) {
    return at_nodes .* (width * (0.5 + inv_sqrt(3))) + at_nodes[partner] .* (width * (0.5 - inv_sqrt(3)));
  }

  /* Where a rate changes absurdly fast, that line falls below 0. A path would profit from it without
   * limit, which shows as silences that are more than certain. */
  real followed(real log_silence) {
    if (log_silence > 1) {
      reject("A rate changes too fast for the grid.");
    }
    return log_silence;
  }

  /* In substep m, the drift has flow[i, j, m] off its diagonal and minus the sums of flow's rows on
   * it. This is its larger eigenvalue. */
  vector log_scales(array[,] vector flow) {
    vector[rows(flow[1, 1])] first = flow[1, 1] + flow[1, 2];
    vector[rows(flow[1, 1])] second = flow[2, 2] + flow[2, 1];
    return sqrt(square(first - second) / 4 + flow[1, 2] .* flow[2, 1] + 1e-24) - (first + second) / 2;
  }

  /* The exponential of each substep's drift less that eigenvalue, as result[i, j, m]. */
  array[,] vector exponentials(array[,] vector flow, vector log_scale) {
    int M = rows(log_scale);
    vector[M] first = flow[1, 1] + flow[1, 2] + log_scale;
    vector[M] second = flow[2, 2] + flow[2, 1] + log_scale;
    vector[M] apart = first + second;  // from one eigenvalue to the other
    vector[M] switched = -expm1(-apart) ./ apart;
    vector[M] fade = exp(-apart);
    array[2, 2] vector[M] result;
    result[1, 1] = fade + second .* switched;
    result[1, 2] = flow[1, 2] .* switched;
    result[2, 1] = flow[2, 1] .* switched;
    result[2, 2] = fade + first .* switched;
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

  /* The product of each step's substeps; substep last[n] is the last of step n. */
  array[,] vector whole_steps(array[,] vector factors, array[] int last) {
    int K = size(factors);
    array[K, K] vector[size(last)] result;
    for (n in 1:size(last)) {
      matrix[K, K] product = diag_matrix(rep_vector(1, K));
      for (m in (n == 1 ? 1 : last[n - 1] + 1):last[n]) {
        product *= to_matrix(factors[:, :, m]);
      }
      for (i in 1:K) {
        for (j in 1:K) {
          result[i, j, n] = product[i, j];
        }
      }
    }
    return result;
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
  int<lower=1> W;  // windows
  int<lower=W> N;  // steps: one for each event, and one that closes each window
  array[W] int<lower=1, upper=N> closing;  // the last step of each window
  vector<lower=0>[N] gap;
  vector<lower=0, upper=1>[N] counted;  // 1 if the step ends in an event whose rate is a factor

  int<lower=1> S;  // allowed switches
  array[S] int<lower=1, upper=K> origin;
  array[S] int<lower=1, upper=K> destination;

  // Each gap is cut into substeps, with a node in each; more of them are more accurate.
  int<lower=N> M;
  array[N] int<lower=1, upper=M> last;  // the last substep of each step
  vector<lower=0>[M] width;
  array[M] int<lower=1, upper=M> partner;  // the other substep of its pair, or else itself

  // A term is its design times its weights.
  // On a rate the design has a row for each node. On the event rate, one for each step's end follows.
  int<lower=1> rate_seasonal_columns;
  int<lower=1> rate_seasonal_size;
  matrix[M + N, rate_seasonal_columns] rate_seasonal_design;

  // Priors and fixed values.
  vector[K] rate_prior_mu;
  vector[K] rate_prior_sigma;
  vector[S] switching_prior_mu;
  vector[S] switching_prior_sigma;
  real rate_seasonal_centre;
  real rate_seasonal_spread;
  vector[rate_seasonal_size] rate_seasonal_prior_mu;
  vector[rate_seasonal_size] rate_seasonal_prior_sigma;

  int<lower=0, upper=1> prior_only;  // 1 leaves out the likelihood
  int<lower=0, upper=1> decode;  // 1 runs the Viterbi algorithm
}
transformed data {
  real duration = sum(gap);
  real n_counted = sum(counted);
  vector[N] uncounted = 1 - counted;
  real typical_rate = (n_counted + 1) / duration;
  array[M] int emitter = rep_array(N + 1, M);  // the step that a substep ends; N + 1 for none
  emitter[last] = linspaced_int_array(N, 1, N);
}
parameters {
  positive_ordered[K] rate;
  vector<lower=0>[S] switching;
  vector[rate_seasonal_size] rate_seasonal_standardised;
}
transformed parameters {
  vector[rate_seasonal_size] rate_seasonal = rate_seasonal_centre + rate_seasonal_spread * rate_seasonal_standardised;
  matrix[K, K] generator = generator_matrix(K, switching, origin, destination);
  vector[K] initial = stationary_law(generator);
}
model {
  target += lognormal_lpdf(rate | rate_prior_mu, rate_prior_sigma);
  target += lognormal_lpdf(switching | switching_prior_mu, switching_prior_sigma);
  target += normal_lpdf(rate_seasonal | rate_seasonal_prior_mu, rate_seasonal_prior_sigma);
  if (!prior_only) {
    target += computable((sum(rate) + sum(switching)) * duration);
    vector[M + N] rate_factor = exp(rate_seasonal_design * rate_seasonal);
    // The rates integrated over each substep: of events on the diagonal, and of switches off it.
    array[K, K] vector[M] flow = rep_array(rep_vector(0, M), K, K);
    array[K] vector[N] emission;
    for (j in 1:K) {
      vector[M + N] baseline = rate[j] * rate_factor;
      flow[j, j] = integrated(head(baseline, M), width, partner);
      emission[j] = tail(baseline, N) .* (counted / typical_rate) + uncounted;
    }
    for (s in 1:S) {
      flow[origin[s], destination[s]] = switching[s] * width;
    }
    // This is taken out of each matrix, so that a long gap cannot underflow.
    vector[M] log_scale = log_scales(flow);
    array[K, K] vector[M] factors = exponentials(flow, log_scale);
    for (j in 1:K) {
      vector[M] at_end = append_row(emission[j], 1)[emitter];
      for (i in 1:K) {
        factors[i, j] .*= at_end;
      }
    }
    target += n_counted * log(typical_rate) + followed(sum(log_scale));
    target += forward(initial, factors, last[closing]);
  }
}
generated quantities {
  // The Viterbi path. It costs far more than a gradient, so run it afterwards on a few draws.
  array[decode * (N - W)] int state;
  if (decode) {
    vector[M + N] rate_factor = exp(rate_seasonal_design * rate_seasonal);
    // The rates integrated over each substep: of events on the diagonal, and of switches off it.
    array[K, K] vector[M] flow = rep_array(rep_vector(0, M), K, K);
    array[K] vector[N] emission;
    for (j in 1:K) {
      vector[M + N] baseline = rate[j] * rate_factor;
      flow[j, j] = integrated(head(baseline, M), width, partner);
      emission[j] = tail(baseline, N) .* (counted / typical_rate) + uncounted;
    }
    for (s in 1:S) {
      flow[origin[s], destination[s]] = switching[s] * width;
    }
    // This is taken out of each matrix, so that a long gap cannot underflow.
    vector[M] log_scale = log_scales(flow);
    array[K, K] vector[M] factors = exponentials(flow, log_scale);
    for (j in 1:K) {
      vector[M] at_end = append_row(emission[j], 1)[emitter];
      for (i in 1:K) {
        factors[i, j] .*= at_end;
      }
    }
    state = viterbi(initial, whole_steps(factors, last), closing);
  }
}
