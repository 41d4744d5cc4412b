/*
 * From the data's dates to the model's days, weeks and counts. These are meant
 * for the transformed data.
 *
 * A column that is declared as matrix[n_regions, n_dates] NAME_by_date has all the
 * dates of the data, and `date_of_day` says where each of the model's days lies among them.
 */

/** By region and day: a column's value `lag` days earlier. It is held beyond the data's ends. */
matrix lagged(matrix by_date, array[,] int date_of_day, int lag) {
  int n_days = size(date_of_day[1]);
  matrix[rows(by_date), n_days] x;
  for (c in 1 : rows(by_date)) {
    int first = date_of_day[c, 1] - lag;
    int before = max(1 - first, 0);
    int after = max(first + n_days - 1 - cols(by_date), 0);
    x[c] = segment(append_col(append_col(rep_row_vector(by_date[c, 1], before), by_date[c]),
                              rep_row_vector(by_date[c, cols(by_date)], after)), first + before, n_days);
  }
  return x;
}

/** The mean of each row in each of the last `n_weeks` weeks. */
matrix weekly_means(matrix x, data int n_weeks) {
  matrix[rows(x), n_weeks] means;
  for (k in 1 : n_weeks) {
    int last = cols(x) - 7 * (n_weeks - k);
    means[ : , k] = x[ : , (last - 6) : last] * rep_vector(1.0 / 7, 7);
  }
  return means;
}

/** The same for each NPI of a schedule. The rows are by series and week, with the series fastest. */
matrix by_series_week(array[] matrix schedule, data array[] int series_region, data int n_weeks) {
  matrix[size(series_region) * n_weeks, cols(schedule[1])] design;
  for (i in 1 : cols(design)) {
    matrix[size(series_region), rows(schedule[1])] by_series;
    for (s in 1 : size(series_region)) {
      by_series[s] = schedule[series_region[s],  : , i]';
    }
    design[ : , i] = to_vector(weekly_means(by_series, n_weeks));
  }
  return design;
}

/** For each count: the mean of `x`, which is by region and day, over the days that it covers. */
vector count_means(matrix x, data array[] int region, data array[] int first_day, data array[] int last_day) {
  vector[size(region)] means;
  for (i in 1 : size(region)) {
    means[i] = mean(x[region[i], first_day[i] : last_day[i]]);
  }
  return means;
}
