/* The kernel, {{ kernel.formula }}, is a mixture of exponentials.
 * These are its weights on an even grid of log decays, by the trapezoid rule. The first two also
 * stand for all the slower decays, whose weights fall as a geometric series. */
vector mixture_weights(data vector log_decay{% for name in kernel.parameters %}, real {{ name }}{% endfor %}) {
  int D = rows(log_decay);
  real spacing = log_decay[2] - log_decay[1];
  vector[D] density = {{ kernel.density | join("\n                      ") }};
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
{% if substeps %}
 * A row for each substep has what it is charged of that: its pair's integral, split by the
 * first moment. A row for the end of each step follows. */
{% else %}
 * There is a row for the end of each step. */
{% endif %}
matrix mixture_design(data vector fixed_decay, data matrix arrivals, data matrix inherited,
                      data vector gap, array[] int closing{{ ", array[] int last,\n                      data vector elapsed, data vector width, data vector side" if substeps }}) {
  int D = rows(fixed_decay);
  int J = cols(arrivals);
  int M = {{ "rows(width)" if substeps else 0 }};
  matrix[M + rows(gap), D * J] design;
  for (w in 1:size(closing)) {
    matrix[D, J] sums = to_matrix(inherited[w], D, J);
    for (n in (w == 1 ? 1 : closing[w - 1] + 1):closing[w]) {
      sums += rep_matrix(arrivals[n], D);
{% if substeps %}
      for (m in (n == 1 ? 1 : last[n - 1] + 1):last[n]) {
        vector[D] span = fixed_decay * (2 * width[m]);
        vector[D] spent = -expm1(-span);
        // Below a span of 1e-4 the formula cancels, and the moment goes with the square of the span.
        vector[D] safe = fmax(span, 1e-4);
        vector[D] moment = (-expm1(-safe) .* (inv(safe) + 0.5) - 1) .* square(span ./ safe);
        vector[D] share = fmin(fmax(spent / 2 + 2 * side[m] * moment, 0), spent);
        design[m] = to_row_vector(diag_pre_multiply(exp(-fixed_decay * elapsed[m]) .* share ./ fixed_decay, sums));
      }
{% endif %}
      sums = diag_pre_multiply(exp(-fixed_decay * gap[n]), sums);
      design[M + n] = to_row_vector(sums);
    }
  }
  return design;
}
{% if productivity %}

/* Further from its origin than `reach`, a slope's interpolation could make a gain negative. */
real within(vector slope, data vector origin, data real reach) {
  real strayed = max(square(slope - origin));
  if (strayed > square(reach)) {
    reject("A productivity is too far from where the grid was tuned.");
  }
  return 0;
}
{% endif %}
