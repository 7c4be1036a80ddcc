// A Markov-modulated Hawkes process with K states, written by pystan_mm.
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

  /* The matrix of a silent substep while the excitation decays, to fourth order in its width.
   *
   * The excitation's integral over the substep is taken exactly, and charged at the start, the
   * middle and the end in Simpson's proportions. The two halves between are free of excitation:
   * half is their matrix. A path that switches within the substep is charged a variance that is
   * too large by integral^2 / 36, which `excess` takes back (a force-gradient splitting).
   *
   * For state k + 1, remaining[k] is the excitation's integral from each substep's start onwards,
   * and midway[k] the share of the excitation that is left at its middle. State 1 has none. */
  array[,] vector excited_silence(array[,] vector half, array[] vector remaining,
                                  array[] vector midway) {
    int K = size(half);
    int M = rows(midway[1]);
    array[K] vector[M] integral;
    array[K, 3] vector[M] survival;
    array[K, K] vector[M] corrected = half;
    array[K, K] vector[M] result;
    integral[1] = rep_vector(0, M);
    for (k in 2:K) {
      vector[M] middle = midway[k - 1];
      vector[M] last = square(middle);
      vector[M] total = remaining[k - 1] .* (1 - last);
      vector[M] charge = total ./ (-1 - 4 * middle - last);
      integral[k] = total;
      survival[k, 1] = exp(charge);
      survival[k, 2] = exp(4 * middle .* charge);
      survival[k, 3] = exp(last .* charge);
      for (other in 1:(k - 1)) {
        vector[M] excess = 1 + square(other == 1 ? total : total - integral[other]) / 72;
        corrected[k, other] = half[k, other] ./ excess;
        corrected[other, k] = half[other, k] ./ excess;
      }
    }
    for (i in 1:K) {
      for (j in 1:K) {
        vector[M] entry = corrected[i, 1] .* corrected[1, j];
        for (k in 2:K) {
          entry += corrected[i, k] .* survival[k, 2] .* corrected[k, j];
        }
        if (i > 1) {
          entry .*= survival[i, 1];
        }
        if (j > 1) {
          entry .*= survival[j, 3];
        }
        result[i, j] = entry;
      }
    }
    return result;
  }

  /* Matrix exponentials are smooth in log1p(gap / gap_scale), so they are computed at a few
   * Chebyshev nodes on that scale and interpolated to all the gaps. */
  vector chebyshev_angles(int n_nodes) {
    return linspaced_vector(n_nodes, 0.5, n_nodes - 0.5) * pi() / n_nodes;
  }

  vector interpolation_nodes(vector gap, real gap_scale, int n_nodes) {
    return gap_scale * expm1(log1p(max(gap) / gap_scale) * (1 + cos(chebyshev_angles(n_nodes))) / 2);
  }

  /* The matrix that takes values at the nodes to values at the gaps. */
  matrix interpolation_weights(vector gap, real gap_scale, int n_nodes) {
    vector[rows(gap)] stretched = log1p(gap / gap_scale);
    row_vector[n_nodes] degree = linspaced_row_vector(n_nodes, 0, n_nodes - 1);
    matrix[n_nodes, n_nodes] to_series = 2 * cos(chebyshev_angles(n_nodes) * degree)' / n_nodes;
    to_series[1] = to_series[1] / 2;
    return cos(acos(2 * stretched / max(stretched) - 1) * degree) * to_series;
  }

  /* From a flattened K x K matrix in each row of at_nodes to result[i, j, n] at gap n. */
  array[,] vector interpolate(matrix at_nodes, data matrix weights, int K) {
    matrix[rows(weights), K * K] flat = weights * at_nodes;
    array[K, K] vector[rows(weights)] result;
    for (i in 1:K) {
      for (j in 1:K) {
        result[i, j] = flat[:, i + K * (j - 1)];
      }
    }
    return result;
  }

  /* The rate at which a long silence becomes unlikely, by inverse iteration. It is taken out of
   * the matrices to stop them underflowing and added back to the target, so its error cancels. */
  real leading_eigenvalue(matrix drift, real longest_gap) {
    matrix[rows(drift), rows(drift)] power = inverse(add_diag(-drift * longest_gap, 1));
    for (squaring in 1:12) {
      power /= sum(power);
      power *= power;
    }
    return sum(power * drift) / sum(power);
  }

  /* exp(drift * gap[n]) for every gap at once. Entry (i, j) of matrix n is result[i, j, n]. */
  array[,] vector silence(matrix drift, data vector nodes, data matrix weights) {
    int K = rows(drift);
    matrix[rows(nodes), K * K] at_nodes;
    for (node in 1:rows(nodes)) {
      at_nodes[node] = to_row_vector(matrix_exp(drift * nodes[node]));
    }
    return interpolate(at_nodes, weights, K);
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
  int<lower=3> K;  // states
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

  // Each gap is cut into substeps; more of them make the integration more accurate.
  int<lower=N> M;
  array[M] int<lower=1, upper=N> owner;  // the step that each belongs to
  array[N] int<lower=1, upper=M> last;  // the last substep of each step
  vector<lower=0>[M] elapsed;  // from the start of the step to that of the substep
  vector<lower=0>[M] width;

  int<lower=2> n_nodes;  // more nodes make the interpolation more accurate
  real<lower=0> gap_scale;  // about the shortest time in which anything happens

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
  array[M] int emitter = rep_array(N + 1, M);  // the step that a substep ends; N + 1 for none
  emitter[last] = linspaced_int_array(N, 1, N);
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
  vector[M] half_width = width / 2;
  vector[n_nodes] nodes = interpolation_nodes(half_width, gap_scale, n_nodes);
  matrix[M, n_nodes] weights = interpolation_weights(half_width, gap_scale, n_nodes);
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
    matrix[K, K] drift = generator - diag_matrix(rate);
    real leading = leading_eigenvalue(drift, max(gap));
    array[K, K] vector[M] factors = silence(add_diag(drift, -leading), nodes, weights);
    target += leading * duration;
    array[E] vector[M] remaining;
    array[E] vector[M] midway;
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
    for (e in 1:E) {
      real fading = decay[e];
      remaining[e] = level[e, owner] .* exp(-fading * elapsed) / fading;
      midway[e] = exp(-fading * half_width);
    }
    factors = excited_silence(factors, remaining, midway);
    for (j in 1:K) {
      vector[M] at_end = append_row(emission[j], 1)[emitter];
      for (i in 1:K) {
        factors[i, j] .*= at_end;
      }
    }
    target += forward(initial, factors, last[closing]);
  }
}
generated quantities {
  // The Viterbi path. It costs far more than a gradient, so run it afterwards on a few draws.
  array[decode * (N - W)] int state;
  if (decode) {
    matrix[K, K] drift = generator - diag_matrix(rate);
    real leading = leading_eigenvalue(drift, max(gap));
    array[K, K] vector[M] factors = silence(add_diag(drift, -leading), nodes, weights);
    array[E] vector[M] remaining;
    array[E] vector[M] midway;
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
    for (e in 1:E) {
      real fading = decay[e];
      remaining[e] = level[e, owner] .* exp(-fading * elapsed) / fading;
      midway[e] = exp(-fading * half_width);
    }
    factors = excited_silence(factors, remaining, midway);
    for (j in 1:K) {
      vector[M] at_end = append_row(emission[j], 1)[emitter];
      for (i in 1:K) {
        factors[i, j] .*= at_end;
      }
    }
    state = viterbi(initial, whole_steps(factors, last), closing);
  }
}
