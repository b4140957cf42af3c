# Curves with relative risks, and the default blend, member by member.

with_ranks <- function(features, x) {
  ranked <- which(vapply(x, function(known) is.numeric(known) && length(unique(known)) > 2, NA))
  ranks <- lapply(ranked, function(j) stats::approx(x[[j]], rank(x[[j]]), features[[j]], rule = 2, ties = mean)$y)
  structure(c(features, ranks), origin = c(seq_along(x), ranked))
}

# A blend keeps its baseline at some of the event times only.
thinned <- function(curve, jumps) {
  kept <- findInterval(jumps * (1 + 1e-12), curve$time)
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

# The cumulative hazards of weighted rows whose log risks are an offset; a column for each cause.
# Efron's baseline is that of all events, and a cause takes its share of each step.
offset_hazards <- function(rows, log_risk, jumps) {
  matrix(vapply(seq_len(ncol(log_risk)), function(cause) {
    rows$relative <- log_risk[, cause]
    if (!any(rows$cause == cause)) return(0 * jumps)
    fit <- coxph(Surv(entry, time, event) ~ offset(relative), rows, weights = weight, ties = "efron",
                 robust = FALSE, model = TRUE, timefix = FALSE)
    curve <- survfit(fit, data.frame(relative = 0), ctype = 2, se.fit = FALSE)
    own <- tapply(rows$weight * (rows$cause == cause), factor(match(rows$time, curve$time), seq_along(curve$time)), sum, default = 0)
    held(curve, cumsum(diff(c(0, curve$cumhaz)) * own / pmax(curve$n.event, 1e-300)), jumps, 0)
  }, jumps), ncol = ncol(log_risk))
}

# The share of each event's own step that it does not face, since tied events leave in turn.
spared_shares <- function(rows, log_risk) {
  mass <- rows$weight * exp(log_risk)
  vapply(seq_len(nrow(rows)), function(i) {
    if (!rows$event[i]) return(0)
    tied <- rows$event > 0 & rows$time == rows$time[i]
    gone <- (seq_len(sum(tied)) - 1) / sum(tied)
    stats::weighted.mean(gone, 1 / (sum(mass[rows$entry < rows$time[i] & rows$time >= rows$time[i]]) - gone * sum(mass[tied])))
  }, 0)
}

event_times <- function(rows) sort(unique(rows$time[rows$event > 0]))

# Each drop of the survival goes to the causes in proportion to their hazards.
curve_of_hazards <- function(hazards, jumps, times) {
  rises <- diff(rbind(0, hazards))
  survival <- exp(-rowSums(hazards))
  drops <- -diff(c(1, survival)) * rises / pmax(rowSums(rises), 1e-300)
  at <- function(values, first) held(list(time = jumps), values, times, first)
  c(list(survival = at(survival, 1), hazard = at(rowSums(hazards), 0)),
    if (ncol(hazards) > 1) list(incidence = unlist(lapply(seq_len(ncol(drops)), function(j) at(cumsum(drops[, j]), 0)))))
}

offset_curve <- function(rows, log_risk, times) {
  if (!any(rows$event > 0)) return(curve_of_hazards(0 * log_risk[1, , drop = FALSE], 0, times))
  curve_of_hazards(offset_hazards(rows, log_risk, event_times(rows)), event_times(rows), times)
}

relative_log_risk <- function(risks, query) sweep(risks$log_risk, 2, risks$query_log_risk[query, ])

boosted_curves <- function(training, data, columns, method, hints, times, horizon) {
  tables <- prepare(training, data, columns)
  stack_curves(lapply(seq_len(tables$count), function(q) {
    offset_curve(tables$rows, relative_log_risk(hints, q), times)
  }))
}

# For a member with relative risks, a function from a query to its curve. A forest multiplies the
# hazard in each interval of time by its neighbors' observed over their expected events.
proportional_member <- function(tables, member, jumps, times) {
  rows <- tables$rows
  rises <- diff(rbind(0, offset_hazards(rows, member$log_risk, jumps)))
  interval <- findInterval(jumps, member$interval_ends, left.open = TRUE)
  weight <- rows$weight / mean(rows$weight)
  same <- outer(interval, interval, `==`)
  own <- outer(findInterval(rows$time, member$interval_ends, left.open = TRUE), interval, `==`)
  at_risk <- outer(rows$entry, jumps, `<`) & outer(rows$time, jumps, `>=`)
  by_cause <- lapply(seq_len(ncol(rises)), function(j) {
    exposure <- at_risk - outer(rows$time, jumps, `==`) * spared_shares(rows, member$log_risk[, j])
    list(observed = own * (rows$cause == j), expected = (exposure * exp(member$log_risk[, j])) %*% (rises[, j] * same))
  })
  function(q) {
    factors <- matrix(exp(member$query_log_risk[q, ]), nrow(rises), ncol(rises), byrow = TRUE)
    if (length(member$leaves)) {
      drawn <- sweep(member$leaves[rows$position, ], 2, member$query_leaves[q, ], `==`) * member$inbag[rows$position, ] * weight
      # Each leaf also holds one average row that did just as expected.
      sizes <- colSums(drawn) + 1
      near <- c(drawn %*% (1 / sizes))
      factors <- factors * vapply(by_cause, function(each) {
        prior <- sum(1 / sizes) * colMeans(each$expected * weight)
        expected <- c(near %*% each$expected) + prior
        ifelse(expected > 0, (c(near %*% each$observed) + prior) / expected, 1)
      }, jumps)
    }
    curve_of_hazards(matrix(apply(rises * factors, 2, cumsum), nrow(rises)), jumps, times)
  }
}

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
    if (length(member$k)) ranked_weights(tables, member$k, member$drawn)
    else if (length(member$leaves)) forest_weights(tables, member, TRUE)
  })
  blend <- if (features_change(tables)) mean_hazard_curve else mean_curve
  curve_for <- Map(function(member, weights) {
    if (length(member$k)) function(q) neighbor_curve(tables$rows, weights[q, ], method, times)
    else proportional_member(tables, member, method$jumps, times)
  }, method$members, weights)
  curves <- lapply(seq_len(tables$count), function(q) {
    members <- lapply(curve_for, function(each) each(q))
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
    blend(c(members, list(curve_of(thinned(cox_survfit(fit, queries[q, ]), method$jumps), times))), method$shares)
  })
  c(stack_curves(curves), list(weights = pooled_weights(tables, weights, method$shares[1:3])))
}
