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
