# The default blend, member by member.

with_ranks <- function(features, x) {
  ranked <- which(vapply(x, function(known) is.numeric(known) && length(unique(known)) > 2, NA))
  ranks <- lapply(ranked, function(j) stats::approx(x[[j]], rank(x[[j]]), features[[j]], rule = 2, ties = mean)$y)
  structure(c(features, ranks), origin = c(seq_along(x), ranked))
}

# The blend keeps its Cox baseline at no more than 1,024 event times, counted from the last.
coarse <- function(events) rev(rev(events)[seq(1, length(events), ceiling(length(events) / 1024))])

thinned <- function(curve) {
  kept <- coarse(which(curve$n.event > 0))
  lapply(unclass(curve)[c("time", "surv", "cumhaz", "std.err", "lower", "upper")], `[`, kept)
}

# Whether a subject's next row ever differs from the one before, or begins after a gap.
features_change <- function(tables) {
  rows <- tables$rows
  sorted <- order(rows$subject, rows$time)
  a <- sorted[-length(sorted)]
  b <- sorted[-1]
  differs <- Reduce(`|`, lapply(c(tables$x, list(rows$weight)), function(x) x[a] != x[b]))
  any(rows$subject[a] == rows$subject[b] & (differs | rows$time[a] != rows$entry[b]))
}

mean_hazard_curve <- function(curves, shares) {
  on_log_scale <- lapply(curves, function(curve) {
    if (length(curve$std_error)) curve$std_error <- ifelse(curve$survival > 0, curve$std_error / curve$survival, 0)
    curve
  })
  mean <- mean_curve(on_log_scale, shares)
  survival <- exp(-mean$hazard)
  list(survival = survival, hazard = mean$hazard, std_error = survival * mean$std_error)
}

# The curve of weighted rows whose log risks, relative to the subject's, are an offset: a column
# for each cause. Each drop of the survival goes to the causes in proportion to their hazards.
offset_curve <- function(rows, weight, log_risk, ties, times, kept_times = identity) {
  used <- rows[weight > 0, ]
  used$weight <- weight[weight > 0]
  jumps <- kept_times(sort(unique(used$time[used$event > 0])))
  hazards <- matrix(vapply(seq_len(ncol(log_risk)), function(cause) {
    used$relative <- log_risk[weight > 0, cause]
    used$event <- used$cause == cause
    if (!any(used$event)) return(0 * jumps)
    fit <- coxph(Surv(entry, time, event) ~ offset(relative), used, weights = weight, ties = ties,
                 robust = FALSE, model = TRUE, timefix = FALSE)
    curve <- survfit(fit, data.frame(relative = 0), ctype = if (ties == "efron") 2 else 1, se.fit = FALSE)
    held(curve, curve$cumhaz, jumps, 0)
  }, jumps), ncol = ncol(log_risk))
  rises <- diff(rbind(0, hazards))
  survival <- exp(-rowSums(hazards))
  drops <- -diff(c(1, survival)) * rises / pmax(rowSums(rises), 1e-300)
  at <- function(values, first) held(list(time = jumps), values, times, first)
  c(list(survival = at(survival, 1), hazard = at(rowSums(hazards), 0)),
    if (competing(rows)) list(incidence = unlist(lapply(seq_len(ncol(drops)), function(j) at(cumsum(drops[, j]), 0)))))
}

relative_log_risk <- function(risks, query) sweep(risks$log_risk, 2, risks$query_log_risk[query, ])

ranked_tables <- function(tables) {
  wide <- with_ranks(tables$x, tables$x)
  last <- length(wide) + 1 - match(seq_along(tables$x), rev(attr(wide, "origin")))
  replace(tables, c("x", "queries"), list(wide[last], with_ranks(tables$queries, tables$x)[last]))
}

ranked_weights <- function(tables, k, drawn, emphasis = 1) {
  knn <- list(k = k, kernel = "triangle", metric = "euclidean", scale = TRUE)
  distance_weights(tables, knn, drawn, distances_of(ranked_tables(tables), knn, emphasis))
}

pooled_weights <- function(tables, weights, shares) {
  by_table_row(tables, Reduce(`+`, Map(function(each, share) share * each / rowSums(each), weights, shares)))
}

blend_curves <- function(training, data, columns, method, hints, times, horizon) {
  tables <- prepare(training, data, columns)
  weights <- lapply(method$members, function(member) {
    if (length(member$k)) ranked_weights(tables, member$k, hints$drawn)
    else if (member$forest) forest_weights(tables, hints, TRUE)
  })
  blend <- if (features_change(tables)) mean_hazard_curve else mean_curve
  curves <- lapply(seq_len(tables$count), function(q) {
    members <- Map(function(member, weights) {
      if (!length(member$log_risk)) return(neighbor_curve(tables$rows, weights[q, ], method, times))
      offset_curve(tables$rows, tables$rows$weight, relative_log_risk(member, q), "efron", times, coarse)
    }, method$members, weights)
    replace(blend(members, method$shares), "std_error", NULL)
  })
  local <- lengths(weights) > 0
  c(stack_curves(curves), list(weights = pooled_weights(tables, weights[local], method$shares[local])))
}

# The blend of a model that was saved in format 1.
former_blend_curves <- function(training, data, columns, method, hints, times, horizon) {
  tables <- prepare(training, data, columns)
  wide <- with_ranks(tables$x, tables$x)
  levels <- tables$levels[attr(wide, "origin")]
  x <- design_of(wide, wide, levels)
  relative <- tables$rows$weight / max(tables$rows$weight)
  fit <- cox_fit(replace(tables$rows, c("weight", "robust"), list(relative / mean(relative), FALSE)), x, method$penalty)
  queries <- design_of(with_ranks(tables$queries, tables$x), wide, levels)
  origin <- attr(wide, "origin")[attr(x, "origin")]
  effects <- vapply(seq_along(tables$x), function(j) stats::sd(x %*% (coef(fit) * (origin == j))), 0)
  knns <- Map(function(k, emphasis) ranked_weights(tables, k, hints$drawn, emphasis), method$k, list(1, effects))
  weights <- c(list(forest_weights(tables, hints, TRUE)), knns)
  blend <- if (features_change(tables)) mean_hazard_curve else mean_curve
  curves <- lapply(seq_len(tables$count), function(q) {
    members <- lapply(weights, function(each) neighbor_curve(tables$rows, each[q, ], method, times))
    blend(c(members, list(curve_of(thinned(cox_survfit(fit, queries[q, ])), times))), method$shares)
  })
  c(stack_curves(curves), list(weights = pooled_weights(tables, weights, method$shares[1:3])))
}
