// A Markov-modulated Hawkes process with 2 states, written by pystan_mm.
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

  /* The matrix of a silent substep of a two-state MMHP, divided by exp(its leading eigenvalue).
   *
   * Spread evenly over the substep, the excitation gives a constant drift, whose exponential has a
   * formula. Each entry is then multiplied by exp(-E[what the real excitation charges beyond that]),
   * where the mean is over the hidden paths between that entry's two states. By Jensen's inequality
   * the result is never above the exact matrix, however strong the excitation or fast the switching.
   *
   * `up` and `down` are the switching rates, and `fading` is minus the decay times the width. The
   * excitation's integral is `remaining` from the substep's start on, `left` from its end on, and
   * `spent` between. Over the substep, `tilt` is how much more state 2 loses than state 1, and
   * `apart` is the distance between the eigenvalues. */
  array[,] vector mean_drift_silence(real up, real down, data vector width, vector fading,
                                     vector remaining, vector left, vector spent, vector tilt,
                                     vector apart) {
    int M = rows(width);
    vector[M] fade = exp(-apart);
    vector[M] settled = 1 - fade;
    vector[M] switched = settled ./ apart .* width;
    vector[M] quiet = 0.5 + 0.5 * (tilt ./ apart);  // state 1's share of a long silence
    vector[M] active = settled - quiet .* settled;
    // The excitation less its mean, weighted towards the substep's start and towards its end.
    vector[M] peak = fading ./ settled;
    vector[M] even = spent ./ apart;
    vector[M] early = peak .* (left .* fade - remaining) ./ (apart - fading) - even;
    vector[M] late = peak .* (remaining .* fade - left) ./ (apart + fading + 1e-100) - even;
    vector[M] both = quiet .* (early + late);
    vector[M] moved = both .* active;
    vector[M] stayed = fade + active;
    array[2, 2] vector[M] result;
    result[1, 1] = 1 - active + moved;
    result[1, 2] = up * switched .* exp(early - both);
    result[2, 1] = down * switched .* exp(late - both);
    result[2, 2] = stayed .* exp(moved ./ (-1e-300 - stayed));
    return result;
  }

  /* The forward algorithm of a two-state MMHP. It takes the substeps of mean_drift_silence, applied
   * straight to the forward vector, whose entries are in the ratio 1 : odds. */
  real forward(vector initial, matrix generator, vector rate, real excitation, real decay,
               data vector width, data vector counted, data vector jump, array[] int last,
               array[] int closing, vector history) {
    real up = generator[1, 2];
    real down = generator[2, 1];
    real mixing = 4 * up * down;
    real excess = rate[2] + down - rate[1] - up;
    real ratio = excitation / decay;
    real slope = -decay;
    real relative_rate = rate[2] / rate[1];
    real relative_decay = decay / rate[1];
    vector[rows(width)] evidence;
    vector[rows(width)] gain;  // twice the leading eigenvalue, but for a constant
    real total = sum(counted) * log(rate[1]) - (rate[1] + up + excess / 2) * sum(width);
    for (w in 1:size(closing)) {
      real odds = initial[2] / initial[1];
      real remaining = ratio * history[w];  // the integral of the excitation from now on
      for (n in (w == 1 ? 1 : closing[w - 1] + 1):closing[w]) {
        remaining = fma(ratio, jump[n], remaining);
        for (m in (n == 1 ? 1 : last[n - 1] + 1):last[n]) {
          real fading = slope * width[m];
          real left = remaining * exp(fading);
          real spent = remaining - left;
          real tilt = fma(excess, width[m], spent);
          real apart = sqrt(fma(tilt, tilt, fma(mixing, square(width[m]), 1e-24)));
          real fade = exp(-apart);
          real settled = 1 - fade;
          real quiet = fma(0.5, tilt / apart, 0.5);
          real active = settled - quiet * settled;
          real peak = fading / settled;
          real even = spent / apart;
          real early = peak * (left * fade - remaining) / (apart - fading) - even;
          real late = peak * (remaining * fade - left) / (apart + fading + 1e-100) - even;
          real both = quiet * (early + late);
          real moved = both * active;
          real stayed = fade + active;
          real switched = settled / apart * width[m];
          evidence[m] = fma(odds * down, switched * exp(late - both), 1 - active + moved);
          odds = fma(up, switched * exp(early - both), odds * stayed * exp(moved / (-1e-300 - stayed)))
                 / evidence[m];
          gain[m] = apart - spent;
          remaining = left;
        }
        if (counted[n] > 0) {
          odds *= fma(relative_decay, remaining, relative_rate);
        }
      }
      total += log1p(odds) + log(initial[1]);
    }
    return total + sum(log(evidence)) + sum(gain) / 2;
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
    target += forward(initial, generator, rate, excitation[1], decay[1], width, counted, jump, last,
                      closing, inherited(exp(-decay[1] * history_age), history_before));
  }
}
generated quantities {
  // The Viterbi path. It costs far more than a gradient, so run it afterwards on a few draws.
  array[decode * (N - W)] int state;
  if (decode) {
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
    real up = generator[1, 2];
    real down = generator[2, 1];
    real excess = rate[2] + down - rate[1] - up;
    real slope = -decay[1];
    vector[M] fading = slope * width;
    vector[M] remaining = (level[1] / decay[1])[owner] .* exp(slope * elapsed);
    vector[M] left = remaining .* exp(fading);
    vector[M] spent = remaining - left;
    vector[M] tilt = excess * width + spent;
    vector[M] apart = sqrt(square(tilt) + up * down * square(2 * width) + 1e-24);
    array[K, K] vector[M] factors = mean_drift_silence(up, down, width, fading, remaining, left, spent,
                                                       tilt, apart);
    for (j in 1:K) {
      vector[M] at_end = append_row(emission[j], 1)[emitter];
      for (i in 1:K) {
        factors[i, j] .*= at_end;
      }
    }
    state = viterbi(initial, whole_steps(factors, last), closing);
  }
}
