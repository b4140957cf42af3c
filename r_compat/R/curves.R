# Curves by survfit, for each method. A "curve" here is a list of vectors over `times`.

weighted_rows <- function(rows, weight, stratum = NULL) {
  counts <- if (rows$robust[1] || any(rows$count != round(rows$count))) rep(1, nrow(rows)) else rows$count
  rows$weight <- weight / counts
  rows$stratum <- stratum
  # A count stands for that many independent subjects.
  counts <- counts * (weight > 0)
  rows <- rows[rep(seq_len(nrow(rows)), counts), ]
  rows$subject <- paste(rows$subject, sequence(counts))
  rows$id <- paste(rows$id, sequence(counts))
  # The robust variance needs clusters numbered from 1.
  rows$id <- match(rows$id, unique(rows$id))
  rows
}

competing <- function(rows) nlevels(rows$cause) > 2

weighted_fit <- function(rows, weight, stratum = NULL) {
  rows <- weighted_rows(rows, weight, stratum)
  if (length(stratum)) {
    return(survfit(Surv(entry, time, event) ~ stratum, rows, weights = weight, se.fit = FALSE, timefix = FALSE))
  }
  formula <- if (all(rows$entry < 0)) Surv(time, event) ~ 1 else Surv(entry, time, event) ~ 1
  survfit(formula, rows, weights = weight, cluster = id, robust = TRUE, conf.type = "log-log", timefix = FALSE)
}

held <- function(fit, values, times, first) c(first, values)[findInterval(times * (1 + 1e-12), fit$time) + 1]

curve_of <- function(fit, times) {
  error <- fit$std.err * if (isFALSE(fit$logse)) 1 else fit$surv
  # Where the curve is at 1 or 0 R has no interval, and survneighbors gives that value.
  inside <- fit$surv > 1e-14 & fit$surv < 1
  list(
    survival = held(fit, fit$surv, times, 1), hazard = held(fit, fit$cumhaz, times, 0),
    std_error = held(fit, ifelse(inside, pmin(error, 0.5), 0), times, 0),
    low = held(fit, ifelse(inside, fit$lower, fit$surv), times, 1),
    high = held(fit, ifelse(inside, fit$upper, fit$surv), times, 1)
  )
}

summaries_of <- function(fit, horizon) {
  # R refuses a horizon before the first time.
  mean <- if (horizon < min(fit$time)) horizon else summary(fit, rmean = horizon)$table[["rmean"]]
  list(quantiles = quantile(fit, c(0.25, 0.5, 0.75), conf.int = FALSE), mean = mean)
}

stack_curves <- function(curves) {
  sapply(names(curves[[1]]), function(name) unlist(lapply(curves, `[[`, name)), simplify = FALSE)
}

mean_curve <- function(curves, shares) {
  shared <- Reduce(intersect, lapply(curves, names), c("survival", "hazard", "std_error", "incidence"))
  sapply(shared, function(name) {
    Reduce(`+`, Map(function(curve, share) share * curve[[name]], curves, shares))
  }, simplify = FALSE)
}

# CDF-REG, from the risk sets: the events at each time over the weight beyond it.
tail_hazard <- function(fit) {
  beyond <- fit$n.risk - fit$n.event - fit$n.censor
  cumsum(ifelse(fit$n.event > 0, fit$n.event / ifelse(beyond > 1e-12, beyond, fit$n.risk), 0))
}

# With an id, survfit does not count a row that its subject's next one continues.
censorings <- function(rows, times) {
  fit <- survfit(Surv(entry, time, event) ~ 1, rows, weights = weight, id = subject, se.fit = FALSE, timefix = FALSE)
  c(fit$n.censor, 0)[match(times, fit$time, length(fit$time) + 1)]
}

neighbor_curve <- function(rows, weight, method, times, horizon = NULL) {
  fit <- weighted_fit(rows, if (any(weight > 0)) weight else rows$weight)
  if (method$name == "CDFReg") {
    hazard <- held(fit, tail_hazard(fit), times, 0)
    return(list(survival = exp(-hazard), hazard = hazard))
  }
  seen <- fit$n.event + fit$n.censor > 0
  censored <- censorings(weighted_rows(rows, if (any(weight > 0)) weight else rows$weight), fit$time)
  counts <- list(risk_sets = rbind(fit$time, fit$n.risk, fit$n.event, censored)[, seen])
  if (competing(rows)) counts <- NULL
  c(curve_of(fit, times), if (length(horizon)) c(counts, summaries_of(fit, horizon)),
    if (competing(rows)) weighted_incidence(rows, if (any(weight > 0)) weight else rows$weight, times))
}

leaf_mean_curve <- function(tables, forest, query, times) {
  weights <- leaf_weights(tables, forest, query, TRUE)
  at <- which(weights > 0, arr.ind = TRUE)
  fit <- weighted_fit(tables$rows[at[, 1], ], weights[at], at[, 2])
  tree <- if (length(fit$strata)) rep(seq_along(fit$strata), fit$strata) else 1
  mean_of <- function(values, first) {
    parts <- Map(function(time, each) held(list(time = time), each, times, first), split(fit$time, tree), split(values, tree))
    Reduce(`+`, parts) / length(parts)
  }
  by_tree <- function(tree) weighted_incidence(tables$rows, weights[, tree], times, FALSE)$incidence
  c(list(survival = mean_of(fit$surv, 1), hazard = mean_of(fit$cumhaz, 0)),
    if (competing(tables$rows)) list(incidence = rowMeans(rbind(sapply(seq_len(ncol(weights)), by_tree)))))
}

method_weights <- function(tables, method, hints) {
  if (length(method$weighting)) return(forest_weights(tables, hints, method$weighting == "leaf"))
  if (length(hints$learned)) return(distance_weights(tables, method, hints$drawn, learned_distances(tables, hints$learned)))
  distance_weights(tables, method, hints$drawn)
}

by_table_row <- function(tables, weights) {
  shares <- matrix(0, tables$count, tables$size)
  shares[, tables$rows$position] <- weights / pmax(rowSums(weights), 1e-300)
  shares
}

neighbor_curves <- function(training, data, columns, method, hints, times, horizon) {
  tables <- prepare(training, data, columns)
  weights <- method_weights(tables, method, hints)
  curves <- lapply(seq_len(tables$count), function(q) {
    if (!length(method$adjust)) return(neighbor_curve(tables$rows, weights[q, ], method, times, horizon))
    weight <- if (any(weights[q, ] > 0)) weights[q, ] else tables$rows$weight
    rows <- weighted_rows(cbind(tables$rows, at = seq_along(weight)), weight)
    offset_curve(rows, relative_log_risk(hints, q)[rows$at, , drop = FALSE], times)
  })
  c(stack_curves(curves), list(weights = by_table_row(tables, weights)))
}

forest_curves <- function(training, data, columns, method, hints, times, horizon) {
  tables <- prepare(training, data, columns)
  stack_curves(lapply(seq_len(tables$count), function(q) leaf_mean_curve(tables, hints, q, times)))
}

# One subject's curve: each of its rows' neighbors, cut to the time for which that row holds.
path_curve <- function(training, data, columns, method, hints, times) {
  tables <- prepare(training, data, columns)
  weights <- method_weights(tables, method, hints)
  changes <- c(-1, days(data[[match(columns$entry, names(data))]])[-1], Inf)
  pieces <- do.call(rbind, lapply(seq_len(tables$count), function(q) {
    rows <- tables$rows
    if (any(weights[q, ] > 0)) rows$weight <- weights[q, ]
    rows$event <- rows$event * (rows$time <= changes[q + 1])
    rows$cause[rows$event == 0] <- "0"
    rows$entry <- pmax(rows$entry, changes[q])
    rows$time <- pmin(rows$time, changes[q + 1])
    rows[rows$entry < rows$time, ]
  }))
  neighbor_curve(pieces, pieces$weight, method, times)
}
