// A sparse hidden Markov model with linear constraints and known emissions.
// Written by pystan_mm. The transitions, the constraints and the priors are all in the data.
functions {
  // The one law that a chain keeps, from the transpose of its transition matrix.
  vector steady_state(matrix inflow) {
    int S = rows(inflow);
    return (diag_matrix(rep_vector(1, S)) - inflow + 1) \ rep_vector(1, S);
  }

  // The log-likelihood of all the devices, by the forward algorithm with rescaling.
  //
  // A step keeps only the states that the events leave possible, at most room of them. Its move is a
  // sparse matrix from the earlier step's states to its own. Move m has height[m] rows, whose terms
  // begin at first_term[m]. A term is the probability of its form times its factor, the emission,
  // and source is its column. Each row has width[m] terms, or, if that is 0, the rows begin at the
  // move's edges. A device's first move is from start.
  real sparse_forward(vector start, vector probability, array[] int first_step, array[] int move,
                      array[] int height, array[] int width, array[] int first_term,
                      array[] int source, array[] int form, vector factor, array[] int first_edge,
                      array[] int edge, int room) {
    vector[room] filtered = rep_vector(0, room);
    real total = 0;
    for (device in 1:(size(first_step) - 1)) {
      filtered[1:rows(start)] = start;
      for (step in first_step[device]:(first_step[device + 1] - 1)) {
        int m = move[step];
        int from = first_term[m];
        int to = first_term[m + 1] - 1;
        vector[to - from + 1] weight = probability[form[from:to]] .* factor[from:to];
        vector[height[m]] joint;
        if (width[m] > 0) {
          joint = (rep_row_vector(1, width[m])
                   * to_matrix(weight .* filtered[source[from:to]], width[m], height[m]))';
        } else {
          joint = csr_matrix_times_vector(height[m], room, weight, source[from:to],
                                          edge[first_edge[m]:(first_edge[m + 1] - 1)], filtered);
        }
        real evidence = sum(joint);
        filtered[1:height[m]] = joint / evidence;
        total += log(evidence);
      }
    }
    return total;
  }
}
data {
  // Each distinct transition probability is a form: a row of slopes in theta, then a constant.
  int<lower=1> P;
  int<lower=1> F;
  matrix[F, P + 1] forms;

  // Given the earlier parameters, theta[k] lies between the largest of its floors and the least
  // of its ceilings. Those are rows of the same kind.
  array[P + 1] int<lower=1> first_floor;
  array[P + 1] int<lower=1> first_ceiling;
  matrix[first_floor[P + 1] - 1, P + 1] floors;
  matrix[first_ceiling[P + 1] - 1, P + 1] ceilings;
  vector<lower=0>[P] prior_alpha;
  vector<lower=0>[P] prior_beta;

  // The transition matrix, row by row, where the steady state has to be solved for. Otherwise S
  // is 0, and the first state's law is in the factors. Form F + 1 is 1, and form F + 2 is 0.
  int<lower=0> S;
  array[S * S] int<lower=1, upper=F + 2> cell;

  // Each step of each device is one of M moves: see sparse_forward.
  int<lower=1> devices;
  int<lower=1> N;
  int<lower=1> M;
  int<lower=1> T;
  array[devices + 1] int<lower=1> first_step;
  array[N] int<lower=1, upper=M> move;
  array[M] int<lower=1> height;
  array[M] int<lower=0> width;
  array[M + 1] int<lower=1> first_term;
  array[M + 1] int<lower=1> first_edge;
  array[first_edge[M + 1] - 1] int<lower=1> edge;
  array[T] int<lower=1> source;
  array[T] int<lower=1, upper=F + 1> form;
  vector<lower=0>[T] factor;

  int<lower=0, upper=1> prior_only;  // 1 leaves out the likelihood
}
transformed data {
  int starts = S > 0 ? S : 1;
  int room = max(append_array(height, {starts}));
}
parameters {
  // Where each parameter lies within the range that is left to it.
  vector<lower=0, upper=1>[P] share;
}
transformed parameters {
  vector[P] theta;
  real log_jacobian = 0;
  real log_likelihood = 0;
  {
    vector[P + 1] known = append_row(rep_vector(0, P), 1);
    for (k in 1:P) {
      real low = max(floors[first_floor[k]:(first_floor[k + 1] - 1)] * known);
      real high = min(ceilings[first_ceiling[k]:(first_ceiling[k + 1] - 1)] * known);
      known[k] = low + share[k] * (high - low);
      log_jacobian += log(high - low);
    }
    theta = known[1:P];
  }
  if (!prior_only) {
    vector[F + 2] probability = append_row(forms * append_row(theta, 1), [1, 0]');
    vector[starts] start = rep_vector(1, starts);
    if (S > 0) {
      start = steady_state(to_matrix(probability[cell], S, S));
    }
    log_likelihood = sparse_forward(start, probability, first_step, move, height, width, first_term,
                                    source, form, factor, first_edge, edge, room);
  }
}
model {
  // With both shapes at 1, the prior is uniform over all that the constraints allow.
  target += beta_lpdf(theta | prior_alpha, prior_beta) + log_jacobian;
  target += log_likelihood;
}
