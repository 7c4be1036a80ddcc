// A marked Hawkes process, of the kernel PowerLaw, written by pystan_mm.
//
// The data are steps: a silent gap, then an event or the end of a window. In Python,
// model.stan_data(events) builds them; `pystan-mm fit --out DIR` writes them as data.json.
functions {
  /* The kernel, excitation * (1 + age / offset) ** -exponent, is a mixture of exponentials.
   * These are its weights on an even grid of log decays, by the trapezoid rule. The first two also
   * stand for all the slower decays, whose weights fall as a geometric series. */
  vector mixture_weights(data vector log_decay, real kernel_offset, real kernel_exponent) {
    int D = rows(log_decay);
    real spacing = log_decay[2] - log_decay[1];
    vector[D] density = kernel_exponent * (log_decay + log(kernel_offset))
                        - kernel_offset * exp(log_decay) - lgamma(kernel_exponent);
    vector[D] weight = spacing * exp(density);
    real ratio = exp(fmin(density[1] - density[2], -1e-3));
    real moment = weight[1] / (exp(spacing) - ratio);
    // This is the squared spacing, in standard deviations of the density.
    real bend = dot_product(weight[2:(D - 1)], 2 * density[2:(D - 1)] - head(density, D - 2) - tail(density, D - 2));
    if (bend > 5 * sum(weight)) {
      reject("The kernel is too near one exponential for the grid.");
    }
    return append_row([weight[1] / (1 - ratio) - moment, weight[2] + moment]', tail(weight, D - 2));
  }

  /* For each node of the marks and each decay, the sum over earlier events of exp(-decay * age).
   * There is a row for the end of each step. */
  matrix mixture_design(data vector fixed_decay, data matrix arrivals, data matrix inherited,
                        data vector gap, array[] int closing) {
    int D = rows(fixed_decay);
    int J = cols(arrivals);
    int M = 0;
    matrix[M + rows(gap), D * J] design;
    for (w in 1:size(closing)) {
      matrix[D, J] sums = to_matrix(inherited[w], D, J);
      for (n in (w == 1 ? 1 : closing[w - 1] + 1):closing[w]) {
        sums += rep_matrix(arrivals[n], D);
        sums = diag_pre_multiply(exp(-fixed_decay * gap[n]), sums);
        design[M + n] = to_row_vector(sums);
      }
    }
    return design;
  }

  /* Further from its origin than `reach`, a slope's interpolation could make a gain negative. */
  real within(vector slope, data vector origin, data real reach) {
    real strayed = max(square(slope - origin));
    if (strayed > square(reach)) {
      reject("A productivity is too far from where the grid was tuned.");
    }
    return 0;
  }

  /* The log density of each GutenbergRichter mark in one state. */
  vector gutenberg_richter_marks(vector y, real b, real least, real rounding, real largest) {
    return -log(10) * b * (y - least)
           + (log(-expm1(-log(10) * b * (rounding + 1e-12)) / (rounding + 1e-12))
           - log(-expm1(-log(10) * b * (largest + rounding - least))));
  }
}
data {
  int<lower=1, upper=1> K;  // states
  int<lower=1> E;  // self-exciting states
  int<lower=1> W;  // windows
  int<lower=W> N;  // steps: one for each event, and one that closes each window
  array[W] int<lower=1, upper=N> closing;  // the last step of each window
  vector<lower=0>[N] gap;
  vector<lower=0, upper=1>[N] counted;  // 1 if the step ends in an event whose rate is a factor

  // The kernel is a sum of D exponentials, at each of J nodes of the marks that scale it. More of
  // either are more accurate. The columns run through the decays, then the nodes, then the states.
  int<lower=3> D;
  int<lower=1> J;
  vector[D] log_decay;
  vector<lower=0>[D] fixed_decay;
  matrix[N, J * E] arrivals;  // the gains of the events that begin to excite at each step
  matrix[W, D * J * E] inherited;  // what each window's history has left at its start
  matrix[1, D * J] exposure;  // the integral of each column of the design
  vector[J] productivity_node;  // the mark less its reference
  matrix[1, E] productivity_origin;  // the slope that the gains already hold
  real<lower=0> productivity_reach;

  int<lower=0> mark_count;  // missing marks are left out
  array[mark_count] int<lower=1, upper=N> mark_step;
  vector[mark_count] mark;

  // Priors and fixed values.
  vector[K] rate_prior_mu;
  vector[K] rate_prior_sigma;
  vector[E] excitation_prior_mu;
  vector[E] excitation_prior_sigma;
  vector[E] kernel_offset_prior_mu;
  vector[E] kernel_offset_prior_sigma;
  vector[E] kernel_exponent_prior_mu;
  vector[E] kernel_exponent_prior_sigma;
  real productivity_centre;
  real productivity_spread;
  vector[E] productivity_prior_mu;
  vector[E] productivity_prior_sigma;
  vector[K] mark_b_prior_mu;
  vector[K] mark_b_prior_sigma;
  vector[K] mark_least;
  vector[K] mark_rounding;
  vector[K] mark_largest;

  int<lower=0, upper=1> prior_only;  // 1 leaves out the likelihood
}
transformed data {
  real duration = sum(gap);
  real n_counted = sum(counted);
  vector[N] uncounted = 1 - counted;
  matrix[N, D * J] design = mixture_design(fixed_decay, arrivals, inherited, gap, closing);
}
parameters {
  vector<lower=0>[K] rate;
  vector<lower=0>[E] excitation;
  vector<lower=0>[E] kernel_offset;
  vector<lower=0>[E] kernel_exponent;
  vector[E] productivity_standardised;
  vector<lower=0>[K] mark_b;
}
transformed parameters {
  vector[E] productivity = productivity_centre + productivity_spread * productivity_standardised;
}
model {
  target += lognormal_lpdf(rate | rate_prior_mu, rate_prior_sigma);
  target += lognormal_lpdf(excitation | excitation_prior_mu, excitation_prior_sigma);
  target += lognormal_lpdf(kernel_offset | kernel_offset_prior_mu, kernel_offset_prior_sigma);
  target += lognormal_lpdf(kernel_exponent | kernel_exponent_prior_mu, kernel_exponent_prior_sigma);
  target += normal_lpdf(productivity | productivity_prior_mu, productivity_prior_sigma);
  target += lognormal_lpdf(mark_b | mark_b_prior_mu, mark_b_prior_sigma);
  if (!prior_only) {
    target += within(to_vector(productivity), to_vector(productivity_origin), productivity_reach);
    target += -rate[1] * duration;
    vector[D * J] weights = to_vector(excitation[1] * mixture_weights(log_decay, kernel_offset[1], kernel_exponent[1])
        * exp((productivity[1] - productivity_origin[1, 1]) * productivity_node)');
    vector[N] excited = design * weights;
    target += -exposure[1] * weights;
    target += sum(log((rate[1] + excited) .* counted + uncounted));
    vector[mark_count] mark_density = gutenberg_richter_marks(mark, mark_b[1], mark_least[1], mark_rounding[1], mark_largest[1]);
    target += sum(mark_density);
  }
}
