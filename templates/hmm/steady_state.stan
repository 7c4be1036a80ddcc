// The one law that a chain keeps, from the transpose of its transition matrix.
vector steady_state(matrix inflow) {
  int S = rows(inflow);
  return (diag_matrix(rep_vector(1, S)) - inflow + 1) \ rep_vector(1, S);
}
