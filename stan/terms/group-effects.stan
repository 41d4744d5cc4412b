// What is reported with groups. `alpha_by_group` is an NPI's mean effect on each group's infections.
// Its effect on R is that on the largest eigenvalue of the next-generation matrix. That is worked out
// for each region, at the groups' mean log R on the days on which the NPI has settled there.
transformed data {
  int n_fitted_places = n_series %/% n_groups;
  // By NPI: the weight of each series' days, and how far it is then in force, on average.
  array[has_groups * n_npis] matrix[n_series, n_fitted_days] day_weight;
  matrix[n_series, has_groups * n_npis] mean_active, in_full; // the latter is 1 where the NPI goes furthest
  matrix[n_fitted_places, has_groups * n_npis] place_weight;
  for (i in 1 : (has_groups * n_npis)) {
    for (p in 1 : n_fitted_places) {
      array[n_groups] int own = linspaced_int_array(n_groups, n_groups * (p - 1) + 1, n_groups * p);
      row_vector[n_fitted_days] weight = 1e-9 * has_counts[series_region[own[1]]];
      for (s in own) {
        weight = fmax(weight, settled[series_region[s],  : , i]');
      }
      for (s in own) {
        day_weight[i, s] = weight / sum(weight);
        mean_active[s, i] = day_weight[i, s] * fitted_active[series_region[s],  : , i] + 1e-12;
      }
      in_full[own, i] = mean_active[own, i] / max(mean_active[own, i]);
      place_weight[p, i] = sum(weight) * max(mean_active[own, i]);
    }
  }
}
generated quantities {
  matrix[has_groups * n_npis, n_groups] alpha_by_group; //: role = "effect"
  for (i in 1 : (has_groups * n_npis)) {
    matrix[n_groups, n_places] weight = to_matrix(region_weight[ : , i], n_groups, n_places);
    matrix[n_groups, n_fitted_places] full = to_matrix(in_full[ : , i], n_groups, n_fitted_places);
    matrix[n_groups, n_fitted_places] cut = to_matrix(alpha_region[series_region, i], n_groups, n_fitted_places);
    matrix[n_groups, n_fitted_places] without = to_matrix(rows_dot_product(day_weight[i], log(days(R, 1, n_fitted_days))), n_groups, n_fitted_places);
    matrix[n_groups, n_fitted_places] level = to_matrix(mean_active[ : , i], n_groups, n_fitted_places);
    row_vector[2 * n_fitted_places] radius;
    without += level .* cut;
    radius = log_radii(next_generation, exp(append_col(without, without - full .* cut)));
    alpha_in_force[i] = (head(radius, n_fitted_places) - tail(radius, n_fitted_places)) * place_weight[ : , i] / sum(place_weight[ : , i]);
    alpha_by_group[i] = (rows_dot_product(weight, to_matrix(alpha_region[ : , i], n_groups, n_places))
                         ./ (weight * rep_vector(1, n_places)))';
  }
}
