// A Poisson process whose rate varies in time, written by pystan_mm.
//
// The data are steps: a silent gap, then an event or the end of a window. In Python,
// model.stan_data(events) builds them; `pystan-mm fit --out DIR` writes them as data.json.
functions {
  /* The weights of one or more random curves, end to end. Along each column of the basis they have
   * a prior precision, and the events add about `information` to it. Dividing by the root of the sum
   * keeps the posterior of `standardised` near a unit normal, however rough the curve. */
  vector curve(vector standardised, vector precision, data vector information, data matrix basis) {
    int J = rows(precision);
    int C = rows(standardised) %/% J;
    matrix[J, C] spread = rep_matrix(inv_sqrt(precision + information), C);
    return to_vector(basis * (to_matrix(standardised, J, C) .* spread));
  }

  /* The log density of `standardised`, where the weights are independent along the basis. */
  real curve_density(vector standardised, vector precision, data vector information) {
    int C = rows(standardised) %/% rows(precision);
    return normal_lpdf(standardised | 0, to_vector(rep_matrix(sqrt(1 + information ./ precision), C)));
  }

  /* An Ornstein-Uhlenbeck process with standard deviation sd keeps exp(-fading) of its value from
   * knot to knot. But for its two ends, this is its precision along each column of the basis. */
  vector reverting_precision(real sd_, real fading, data vector penalty) {
    return (square(expm1(-fading)) + exp(-fading) * penalty) / (-square(sd_) * expm1(-2 * fading));
  }

  /* The exact log density of its values at the knots, with the Jacobian of `curve`. */
  real reverting_density(vector values, real sd_, real fading, data vector penalty,
                         data vector information) {
    int J = rows(penalty);
    int C = rows(values) %/% J;
    real total = -0.5 * C * sum(log(reverting_precision(sd_, fading, penalty) + information));
    for (c in 1:C) {
      vector[J] path = segment(values, (c - 1) * J + 1, J);
      total += normal_lpdf(path[1] | 0, sd_);
      total += normal_lpdf(tail(path, J - 1) | exp(-fading) * head(path, J - 1),
                           sd_ * sqrt(-expm1(-2 * fading)));
    }
    return total;
  }
}
data {
  int<lower=1, upper=1> K;  // states
  int<lower=1> W;  // windows
  int<lower=W> N;  // steps: one for each event, and one that closes each window
  array[W] int<lower=1, upper=N> closing;  // the last step of each window
  vector<lower=0>[N] gap;
  vector<lower=0, upper=1>[N] counted;  // 1 if the step ends in an event whose rate is a factor

  // The integral of the rate is a weighted sum over M nodes.
  int<lower=1> M;
  vector<lower=0>[M] weight;

  // A term is its design times its weights.
  // On a rate the design has a row for each node, and then the sum of its rows at the events.
  int<lower=1> rate_latent_columns;
  int<lower=1> rate_latent_size;
  matrix[M + 1, rate_latent_columns] rate_latent_design;
  matrix[rate_latent_columns, rate_latent_columns] rate_latent_basis;
  vector<lower=0>[rate_latent_columns] rate_latent_penalty;
  vector<lower=0>[rate_latent_columns] rate_latent_information;
  real<lower=0> rate_latent_spacing;
  int<lower=0, upper=1> penalised;  // 0 leaves out the curves' own densities

  // Priors and fixed values.
  vector[K] rate_prior_mu;
  vector[K] rate_prior_sigma;
  vector[1] rate_latent_sd_prior_mu;
  vector[1] rate_latent_sd_prior_sigma;
  vector[1] rate_latent_reversion_prior_mu;
  vector[1] rate_latent_reversion_prior_sigma;

  int<lower=0, upper=1> prior_only;  // 1 leaves out the likelihood
}
transformed data {
  real duration = sum(gap);
  real n_counted = sum(counted);
}
parameters {
  vector<lower=0>[K] rate;
  vector<lower=0>[1] rate_latent_sd;
  vector<lower=0>[1] rate_latent_reversion;
  vector[rate_latent_size] rate_latent_standardised;
}
transformed parameters {
  vector[rate_latent_size] rate_latent = curve(
      rate_latent_standardised,
      reverting_precision(rate_latent_sd[1], rate_latent_reversion[1] * rate_latent_spacing, rate_latent_penalty),
      rate_latent_information, rate_latent_basis);
}
model {
  target += lognormal_lpdf(rate | rate_prior_mu, rate_prior_sigma);
  target += lognormal_lpdf(rate_latent_sd | rate_latent_sd_prior_mu, rate_latent_sd_prior_sigma);
  target += lognormal_lpdf(rate_latent_reversion | rate_latent_reversion_prior_mu, rate_latent_reversion_prior_sigma);
  target += penalised * reverting_density(
      rate_latent,
      rate_latent_sd[1], rate_latent_reversion[1] * rate_latent_spacing, rate_latent_penalty,
      rate_latent_information);
  if (!prior_only) {
    vector[M + 1] terms = rate_latent_design * rate_latent;
    target += n_counted * log(rate[1]) + terms[M + 1];
    target += -rate[1] * dot_product(weight, exp(head(terms, M)));
  }
}
