# coxph, alone and as a member of the default blend.

# Indicators of all levels but the first, and the numbers that vary; `origin` is their feature.
design_of <- function(features, x, levels) {
  parts <- Map(function(values, known, levels) {
    if (length(levels)) outer(values, levels[-1], `==`) + 0
    else matrix(values, length(values), as.integer(length(unique(known)) > 1))
  }, features, x, levels)
  structure(do.call(cbind, parts), origin = rep(seq_along(parts), vapply(parts, ncol, 0)))
}

cox_fit <- function(rows, x, penalty) {
  control <- coxph.control(eps = 1e-14, toler.chol = 1e-15, iter.max = 100, timefix = FALSE)
  rows$x <- x
  robust <- any(rows$weight != round(rows$weight))
  plain <- function(...) {
    coxph(Surv(entry, time, event) ~ x, rows, weights = weight, id = id, ties = "efron",
          robust = robust, model = TRUE, ...)
  }
  if (penalty == 0) return(plain(control = control))
  rows$z <- scale(x)
  spread <- attr(rows$z, "scaled:scale")
  rows$y <- if (all(rows$entry < 0)) Surv(rows$time, rows$event) else Surv(rows$entry, rows$time, rows$event)
  # At this precision it warns that its inner loop ran on.
  beta <- coef(suppressWarnings(coxph(y ~ ridge(z, theta = penalty, scale = FALSE), rows,
    weights = weight, ties = "efron", robust = FALSE, control = control))) / spread
  # survfit takes no penalized term in newdata, so a plain fit is held at those coefficients.
  control$iter.max <- 0
  # ridge() is slightly off for weighted start/stop rows with ties; Newton steps on the plain
  # fit's derivatives mend that.
  for (step in seq_len(if (ncol(rows$y) == 3 && any(rows$weight != 1)) 8 else 1)) {
    fit <- plain(init = beta, control = control)
    information <- coxph.detail(fit)$imat
    information <- if (ncol(x) == 1) sum(information) else rowSums(information, dims = 2)
    inverse <- solve(information + diag(penalty * spread^2, ncol(x)))
    score <- colSums(cbind(residuals(fit, "score", weighted = TRUE)))
    beta <- beta + c(inverse %*% (score - penalty * spread^2 * beta))
  }
  fit$var <- if (robust) {
    crossprod(residuals(fit, "score", collapse = rows$id, weighted = TRUE) %*% inverse)
  } else {
    inverse
  }
  fit
}

cox_survfit <- function(fit, x) {
  survfit(fit, data.frame(x = I(rbind(x))), conf.type = "log-log", ctype = 2, stype = 2)
}

cox_curves <- function(training, data, columns, method, hints, times, horizon) {
  tables <- prepare(training, data, columns)
  fit <- cox_fit(tables$rows, design_of(tables$x, tables$x, tables$levels), method$penalty)
  queries <- design_of(tables$queries, tables$x, tables$levels)
  curves <- lapply(seq_len(tables$count), function(q) {
    curve <- cox_survfit(fit, queries[q, ])
    c(curve_of(curve, times), summaries_of(curve, horizon))
  })
  c(stack_curves(curves), list(coefficients = cbind(coef(fit), sqrt(diag(fit$var)))))
}

# One subject's curve. Each row holds until the next begins.
cox_path_curve <- function(training, data, columns, method, hints, times) {
  tables <- prepare(training, data, columns)
  fit <- cox_fit(tables$rows, design_of(tables$x, tables$x, tables$levels), method$penalty)
  changes <- c(0, days(data[[match(columns$entry, names(data))]])[-1])
  path <- data.frame(entry = changes, time = c(changes[-1], max(tables$rows$time, changes) + 1), event = 0, id = 1)
  path$x <- design_of(tables$queries, tables$x, tables$levels)
  curve <- curve_of(survfit(fit, path, id = id, conf.type = "log-log", ctype = 2, stype = 2), times)
  # Its standard error takes the current row's features for the whole past, so it is left out.
  curve[c("survival", "hazard")]
}

with_ranks <- function(features, x) {
  ranked <- which(vapply(x, function(known) is.numeric(known) && length(unique(known)) > 2, NA))
  ranks <- lapply(ranked, function(j) stats::approx(x[[j]], rank(x[[j]]), features[[j]], rule = 2, ties = mean)$y)
  structure(c(features, ranks), origin = c(seq_along(x), ranked))
}

# The blend keeps its Cox baseline at no more than 1,024 event times, counted from the last.
thinned <- function(curve) {
  events <- which(curve$n.event > 0)
  kept <- rev(rev(events)[seq(1, length(events), ceiling(length(events) / 1024))])
  lapply(unclass(curve)[c("time", "surv", "cumhaz", "std.err", "lower", "upper")], `[`, kept)
}

# Whether a subject's next row ever differs from the one before, or begins after a gap.
features_change <- function(tables) {
  rows <- tables$rows
  sorted <- order(rows$id, rows$time)
  a <- sorted[-length(sorted)]
  b <- sorted[-1]
  differs <- Reduce(`|`, lapply(c(tables$x, list(rows$weight)), function(x) x[a] != x[b]))
  any(rows$id[a] == rows$id[b] & (differs | rows$time[a] != rows$entry[b]))
}

mean_hazard_curve <- function(curves, shares) {
  on_log_scale <- lapply(curves, function(curve) {
    curve$std_error <- ifelse(curve$survival > 0, curve$std_error / curve$survival, 0)
    curve
  })
  mean <- mean_curve(on_log_scale, shares)
  survival <- exp(-mean$hazard)
  list(survival = survival, hazard = mean$hazard, std_error = survival * mean$std_error)
}

blend_curves <- function(training, data, columns, method, hints, times, horizon) {
  tables <- prepare(training, data, columns)
  wide <- with_ranks(tables$x, tables$x)
  levels <- tables$levels[attr(wide, "origin")]
  x <- design_of(wide, wide, levels)
  relative <- tables$rows$weight / max(tables$rows$weight)
  fit <- cox_fit(replace(tables$rows, "weight", relative / mean(relative)), x, method$penalty)
  queries <- design_of(with_ranks(tables$queries, tables$x), wide, levels)
  origin <- attr(wide, "origin")[attr(x, "origin")]
  effects <- vapply(seq_along(tables$x), function(j) stats::sd(x %*% (coef(fit) * (origin == j))), 0)
  ranked <- tables
  last <- length(wide) + 1 - match(seq_along(tables$x), rev(attr(wide, "origin")))
  ranked$x <- wide[last]
  ranked$queries <- with_ranks(tables$queries, tables$x)[last]
  weights <- c(list(forest_weights(tables, hints, TRUE)), Map(function(k, emphasis) {
    knn <- list(k = k, kernel = "triangle", metric = "euclidean", scale = TRUE)
    distance_weights(tables, knn, hints$drawn, distances_of(ranked, knn, emphasis))
  }, method$k, list(1, effects)))
  blend <- if (features_change(tables)) mean_hazard_curve else mean_curve
  curves <- lapply(seq_len(tables$count), function(q) {
    members <- lapply(weights, function(each) neighbor_curve(tables$rows, each[q, ], method, times))
    blend(c(members, list(curve_of(thinned(cox_survfit(fit, queries[q, ])), times))), method$shares)
  })
  pooled <- Reduce(`+`, Map(function(each, share) share * each / rowSums(each), weights, method$shares[1:3]))
  c(stack_curves(curves), list(weights = by_table_row(tables, pooled)))
}
