# Curves by coxph.

# Indicators of all levels but the first, and the numbers that vary; `origin` is their feature.
all_terms <- function(features, x, levels) {
  parts <- Map(function(values, known, levels) {
    if (length(levels)) outer(values, levels[-1], `==`) + 0
    else matrix(values, length(values), as.integer(length(unique(known)) > 1))
  }, features, x, levels)
  structure(do.call(cbind, parts), origin = rep(seq_along(parts), vapply(parts, ncol, 0)))
}

# Without a penalty, a term for blanks that the others all but imply is left out.
design_of <- function(features, x, levels, penalty = 1) {
  terms <- all_terms(features, x, levels)
  if (penalty > 0 || !any(attr(levels, "blank"))) return(terms)
  origin <- attr(terms, "origin")
  blank <- attr(levels, "blank")[origin] & !duplicated(origin, fromLast = TRUE)
  known <- all_terms(x, x, levels)
  copies <- attr(levels, "copies")
  kept <- !blank
  for (term in which(blank)) {
    apart <- stats::lm.wfit(cbind(1, known[, kept]), known[, term], copies)$residuals
    kept[term] <- sum(copies * apart^2) >= blanks_needed(sum(copies)) / 2
  }
  terms[, kept, drop = FALSE]
}

cox_fit <- function(rows, x, penalty) {
  control <- coxph.control(eps = 1e-14, toler.chol = 1e-15, iter.max = 100, timefix = FALSE)
  rows$x <- x
  # Unless the user asked for it, coxph decides on the sandwich itself.
  plain <- function(...) {
    if (!rows$robust[1]) return(coxph(Surv(entry, time, event) ~ x, rows, weights = weight, id = subject, model = TRUE, ...))
    coxph(Surv(entry, time, event) ~ x, rows, weights = weight, id = subject, cluster = id, model = TRUE, ...)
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
  fit$var <- if (length(fit$naive.var)) {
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
  fit <- cox_fit(tables$rows, design_of(tables$x, tables$x, tables$levels, method$penalty), method$penalty)
  queries <- design_of(tables$queries, tables$x, tables$levels, method$penalty)
  curves <- lapply(seq_len(tables$count), function(q) {
    curve <- cox_survfit(fit, queries[q, ])
    c(curve_of(curve, times), summaries_of(curve, horizon))
  })
  c(stack_curves(curves), list(coefficients = cbind(coef(fit), sqrt(diag(fit$var)))))
}

# One subject's curve. Each row holds until the next begins.
cox_path_curve <- function(training, data, columns, method, hints, times) {
  tables <- prepare(training, data, columns)
  fit <- cox_fit(tables$rows, design_of(tables$x, tables$x, tables$levels, method$penalty), method$penalty)
  changes <- c(0, days(data[[match(columns$entry, names(data))]])[-1])
  path <- data.frame(entry = changes, time = c(changes[-1], max(tables$rows$time, changes) + 1), event = 0, subject = 1)
  path$x <- design_of(tables$queries, tables$x, tables$levels, method$penalty)
  curve <- curve_of(survfit(fit, path, id = subject, conf.type = "log-log", ctype = 2, stype = 2), times)
  # Its standard error takes the current row's features for the whole past, so it is left out.
  curve[c("survival", "hazard")]
}
