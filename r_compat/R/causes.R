# Competing risks. An incidence is a vector over `times`, one cause after another.

by_cause <- function(fit, states, times) {
  c(apply(cbind(states)[, -1, drop = FALSE], 2, function(values) held(fit, values, times, 0)))
}

weighted_incidence <- function(rows, weight, times, errors = TRUE) {
  rows <- weighted_rows(rows, weight)
  # A neighborhood holds only some of a subject's rows, so each is a history of its own.
  rows$row <- seq_len(nrow(rows))
  formula <- if (all(rows$entry < 0)) Surv(time, cause) ~ 1 else Surv(entry, time, cause) ~ 1
  grouped <- errors && anyDuplicated(rows$id) > 0
  fit <- survfit(formula, rows, weights = weight, id = row, se.fit = errors, influence = grouped,
                 conf.type = "none", timefix = FALSE)
  if (grouped) {
    # The multi-state variance takes no clusters, so the rows' influences are summed here.
    influence <- fit$influence.pstate[, -1, , drop = FALSE] * rows$weight
    fit$std.err <- apply(influence, 2:3, function(each) sqrt(sum(rowsum(each, rows$id)^2)))
  }
  c(list(incidence = by_cause(fit, fit$pstate, times)),
    if (errors) list(incidence_error = by_cause(fit, fit$std.err, times)))
}

overall_incidence <- function(rows, causes, times) {
  rows$cause <- factor(rows$cause, 0:causes)
  formula <- if (length(rows$entry)) Surv(entry, time, cause) ~ 1 else Surv(time, cause) ~ 1
  fit <- survfit(formula, rows, weights = weight, id = seq_len(nrow(rows)), conf.type = "none")
  list(incidence = by_cause(fit, fit$pstate, times), incidence_error = by_cause(fit, fit$std.err, times))
}

multistate_cox_curves <- function(training, data, columns, method, hints, times, horizon) {
  tables <- prepare(training, data, columns)
  x <- design_of(tables$x, tables$x, tables$levels, 0)
  queries <- design_of(tables$queries, tables$x, tables$levels, 0)
  colnames(x) <- colnames(queries) <- paste0("x", seq_len(ncol(x)))
  rows <- cbind(tables$rows, x)
  rows$row <- seq_len(nrow(rows))
  response <- if (all(rows$entry < 0)) "Surv(time, cause)" else "Surv(entry, time, cause)"
  robust <- rows$robust[1] || any(rows$weight != round(rows$weight))
  control <- coxph.control(eps = 1e-14, toler.chol = 1e-15, iter.max = 100, timefix = FALSE)
  formula <- reformulate(colnames(x), str2lang(response))
  multistate <- function(...) {
    if (robust) return(coxph(formula, rows, weights = weight, id = row, cluster = id, model = TRUE, control = control, ...))
    coxph(formula, rows, weights = weight, id = row, robust = FALSE, model = TRUE, control = control, ...)
  }
  # Efron's ties are had by asking for them, but in survival 3.5 only by not naming any.
  fits <- list(multistate(), multistate(ties = "efron"))
  efron <- sum(vapply(levels(rows$cause)[-1], function(each) {
    coxph(Surv(entry, time, cause == each) ~ 1, rows, weights = weight, robust = FALSE, control = control)$loglik[1]
  }, 0))
  fit <- fits[[which.min(abs(vapply(fits, function(each) each$loglik[1], 0) - efron))]]
  found <- survfit(fit, as.data.frame(queries), ctype = 1)
  beta <- matrix(coef(fit), ncol(x))
  curves <- lapply(seq_len(tables$count), function(q) {
    # Its baselines are Breslow's, which leave too many survivors where events are tied.
    if (anyDuplicated(rows$time[rows$event > 0])) return(offset_curve(tables$rows, sweep(x, 2, queries[q, ]) %*% beta, times))
    list(survival = held(found, found$pstate[, q, 1], times, 1),
         hazard = held(found, rowSums(found$cumhaz[, q, ]), times, 0),
         incidence = by_cause(found, found$pstate[, q, ], times))
  })
  c(stack_curves(curves), list(coefficients = cbind(coef(fit), sqrt(diag(fit$var)))))
}

# riskRegression's cause-specific Cox models, and the training rows' mean incidences by them.
cause_specific <- function(training, columns, times) {
  tables <- prepare(training, training, columns)
  x <- design_of(tables$x, tables$x, tables$levels, 0)
  colnames(x) <- paste0("x", seq_len(ncol(x)))
  rows <- data.frame(x, time = tables$rows$time, cause = as.integer(tables$rows$cause) - 1)
  formula <- reformulate(colnames(x), quote(Hist(time, cause)))
  causes <- seq_len(max(rows$cause))
  observed <- overall_incidence(cbind(rows[c("time", "cause")], weight = 1), max(causes), times)$incidence
  # Its product limit is made for Breslow's baseline, and falls too far with Efron's.
  fit <- CSC(formula, rows, ties = "breslow")
  list(coefficients = unlist(lapply(CSC(formula, rows, eps = 1e-11, iter.max = 100)$models, coef)),
       incidence = unlist(lapply(causes, function(j) colMeans(suppressWarnings(predictRisk(fit, rows, times = times, cause = j))))),
       observed = observed)
}

# Their forest of competing risks: its leaves, and its incidences for rows that no tree drew.
forest_incidence <- function(rows, inbag, queries, times) {
  fit <- rfsrc(Surv(time, cause) ~ ., rows, ntree = ncol(inbag), bootstrap = "by.user", samp = inbag,
               ntime = 0, membership = TRUE, perf.type = "none", seed = -1)
  found <- predict(fit, rows[queries, fit$xvar.names, drop = FALSE])
  steps <- findInterval(times, found$time.interest) + 1
  of_query <- function(q) c(rbind(0, found$cif[q, , ])[steps, ])
  list(leaves = fit$membership, incidence = unlist(lapply(seq_along(queries), of_query)))
}
