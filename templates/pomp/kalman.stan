// The exact log-likelihood of y, by the Kalman filter. Over step n, each coordinate of the state
// becomes decay[n] times itself, plus shift[n], plus noise of the variance diffusion[n]. The first
// step starts from 0, so it holds the initial law. y[n] is design[n] . state plus noise.
real kalman_filter(vector y, real noise, matrix design, matrix decay, matrix shift,
                   matrix diffusion) {
  int N = rows(y);
  int D = rows(design);
  vector[N] errors;
  vector[N] variances;
  real noise_variance = square(noise);
{% if size == 1 %}
  real state = 0;
  real variance = 0;
  row_vector[N] kept = square(decay[1]);
  for (n in 1:N) {
    real expected = decay[1, n] * state + shift[1, n];
    real predicted_variance = kept[n] * variance + diffusion[1, n];
    real surprise = y[n] - expected;
    real total = predicted_variance + noise_variance;
    real gain = predicted_variance / total;
    state = expected + gain * surprise;
    variance = gain * noise_variance;
    errors[n] = surprise;
    variances[n] = total;
  }
{% else %}
  vector[D] state = rep_vector(0, D);
  matrix[D, D] covariance = rep_matrix(0, D, D);
  for (n in 1:N) {
    vector[D] kept = decay[:, n];
    vector[D] expected = kept .* state + shift[:, n];
    matrix[D, D] predicted_covariance = covariance .* (kept * kept') + diag_matrix(diffusion[:, n]);
    vector[D] across = predicted_covariance * design[:, n];
    real surprise = y[n] - dot_product(design[:, n], expected);
    real total = dot_product(design[:, n], across) + noise_variance;
    vector[D] gain = across / total;
    state = expected + gain * surprise;
    covariance = predicted_covariance - gain * across';
    errors[n] = surprise;
    variances[n] = total;
  }
{% endif %}
  return normal_lpdf(errors | 0, sqrt(variances));
}
