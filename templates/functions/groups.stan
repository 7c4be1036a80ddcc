/* The vectors of an array, end to end. */
vector flattened(array[] vector parts) {
  int length = rows(parts[1]);
  vector[size(parts) * length] whole;
  for (p in 1:size(parts)) {
    whole[((p - 1) * length + 1):(p * length)] = parts[p];
  }
  return whole;
}

/* Weights rescaled so that each run of `length` columns sums to 1 in every row. */
matrix as_probabilities(matrix weights, int length) {
  matrix[length, rows(weights) * cols(weights) %/% length] runs
      = to_matrix(weights', length, rows(weights) * cols(weights) %/% length);
  return to_matrix(runs ./ (rep_matrix(1, length, length) * runs), cols(weights), rows(weights))';
}

/* Each group's deviation from its population, in spreads. Its events alone would put it at `apart`
 * with the precision `information`. Allowing for that keeps the posterior of z near a unit normal,
 * whether the group has no events, when this is z itself, or very many. */
matrix scores(matrix z, vector spread, matrix apart, data matrix information) {
  matrix[rows(z), cols(z)] spreads = rep_matrix(spread', rows(z));
  matrix[rows(z), cols(z)] pull = information .* spreads;
  matrix[rows(z), cols(z)] precision = 1 + pull .* spreads;
  return (pull .* apart + z .* sqrt(precision)) ./ precision;
}

/* The log density of z: that of the scores, with the Jacobian. */
real scores_density(matrix score, vector spread, data matrix information) {
  return std_normal_lpdf(to_vector(score))
         - 0.5 * sum(log(1 + information .* rep_matrix(square(spread)', rows(score))));
}
{% if terms | selectattr("by_group") | list %}

/* A term whose row n takes the weights of the group whose[n]. */
vector by_group(data matrix design, matrix weights, array[] int whose) {
  vector[rows(design)] total = design[:, 1] .* weights[whose, 1];
  for (c in 2:cols(design)) {
    total += design[:, c] .* weights[whose, c];
  }
  return total;
}
{% endif %}
