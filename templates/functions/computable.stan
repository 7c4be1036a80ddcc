/* The log-likelihood is a difference of integrated rates. Where those are this large, rounding
 * would decide it, and an optimiser or a sampler would follow the rounding. */
real computable(real integrated_rates) {
  if (integrated_rates > 1e13) {
    reject("The rates are too high to compute with.");
  }
  return 0;
}
