# Scores. `rows` has time, event and weight, and entry if there is one.

ranking_scores <- function(rows, horizon) {
  y <- with_near_ties(rows$entry, rows$time, rows$event)
  score <- function(...) {
    concordance(y ~ risk, rows, weights = weight, reverse = TRUE, timefix = FALSE, ...)$concordance
  }
  c(list(harrell = score()), if (ncol(y) == 2) list(uno = score(timewt = "n/G2", ymax = horizon)))
}

censoring_curve <- function(rows) {
  if (all(rows$weight == 1)) {
    fit <- prodlim(Hist(time, event) ~ 1, rows, reverse = TRUE)
  } else {
    # prodlim's reverse estimate is off for fractional weights. Events go half a place earlier.
    times <- sort(unique(rows$time))
    fit <- survfit(Surv(match(time, times) - event / 2, 1 - event) ~ 1, rows, weights = weight,
                   robust = FALSE, conf.type = "none", timefix = FALSE)
    fit <- list(time = times, surv = held(fit, fit$surv, seq_along(times), 1))
  }
  list(at = stats::stepfun(fit$time, c(1, fit$surv)),
       before = stats::stepfun(fit$time, c(1, fit$surv), right = TRUE))
}

# Neither pec nor riskRegression takes case weights, or G from another table.
brier_at <- function(followed_rows, rows, survival, times) {
  followed <- censoring_curve(followed_rows)
  vapply(seq_along(times), function(j) {
    over <- rows$time <= times[j]
    errors <- ifelse(over, ifelse(rows$event > 0, survival[, j]^2 / followed$before(rows$time), 0),
                     (1 - survival[, j])^2 / followed$at(times[j]))
    stats::weighted.mean(errors, rows$weight)
  }, 0)
}

# `times` starts at 0 and has every time before the horizon at which anything jumps.
integrated <- function(brier, times, horizon) sum(brier * diff(c(times, horizon))) / horizon

brier_by_formula <- function(followed_rows, rows, survival, times, horizon, shown) {
  brier <- brier_at(followed_rows, rows, survival, times)
  list(brier = brier[shown], ibs = integrated(brier, times, horizon))
}

pec_ibs <- function(rows, survival, times, horizon) {
  # pec takes the predictions at the horizon too, though they have no width in the integral.
  found <- suppressMessages(pec(list(model = cbind(survival, survival[, length(times)])), Surv(time, event) ~ 1,
    rows, times = c(times, horizon), start = 0, maxtime = horizon, exact = FALSE,
    cens.model = "marginal", reference = FALSE, verbose = FALSE))
  list(ibs = crps(found, times = horizon, start = 0)[1])
}

score_of <- function(rows, risk, times, cause, ...) {
  Score(list(model = risk), Hist(time, cause) ~ 1, rows[c("time", "cause")], times = times, cause = cause,
        null.model = FALSE, se.fit = FALSE, ...)
}

# Predictions that differ by round-off are ties.
scores_at <- function(rows, survival, times, cause) {
  found <- score_of(rows, 1 - round(survival, 12), times, cause)
  list(auc = found$AUC$score$AUC, brier = found$Brier$score$Brier)
}

cause_ibs <- function(rows, survival, times, horizon, cause) {
  found <- score_of(rows, 1 - survival, times, cause, metrics = "brier")
  list(ibs = integrated(found$Brier$score$Brier, times, horizon))
}

# As Wolbers et al. (2009) compute it: a competing event is a censoring after all other times.
wolbers_concordance <- function(rows, cause) {
  rows$time[rows$cause > 0 & rows$cause != cause] <- 2 * max(rows$time) + 1
  rows$event <- rows$cause == cause
  list(concordance = ranking_scores(rows, max(rows$time))$harrell)
}

# Every candidate's IBS on `data`, from neighborhoods found here.
candidate_ibs <- function(training, data, columns, methods, drawn, horizon) {
  tables <- prepare(training, data, columns)
  rows <- read_outcomes(data, columns)
  times <- sort(unique(c(0, tables$rows$time, rows$time)))
  times <- times[times < horizon]
  distances <- distances_of(tables, methods[[1]])
  list(ibs = unlist(Map(function(method, drawn) {
    weights <- distance_weights(tables, method, drawn, distances)
    survival <- do.call(rbind, lapply(seq_len(tables$count), function(q) {
      if (identical(method$empty, "one") && !any(weights[q, ] > 0)) return(times * 0 + 1)
      neighbor_curve(tables$rows, weights[q, ], method, times)$survival
    }))
    if (all(rows$weight == 1)) return(pec_ibs(rows, survival, times, horizon)$ibs)
    integrated(brier_at(rows, rows, survival, times), times, horizon)
  }, methods, drawn)))
}

# With survfit's own choice of variance.
overall_curve <- function(rows, times) {
  y <- with_near_ties(rows$entry, rows$time, rows$event)
  curve_of(survfit(y ~ 1, rows, weights = weight, timefix = FALSE, conf.type = "log-log"), times)
}

# From a time at which nothing happens, where start.time and given= must agree.
later_curve <- function(rows, start, times) {
  y <- with_near_ties(rows$entry, rows$time, rows$event)
  fit <- survfit(y ~ 1, rows, weights = weight, start.time = start, robust = FALSE, timefix = FALSE)
  list(survival = held(fit, fit$surv, times, 1))
}

subjects_censored <- function(rows, times) list(n_censor = censorings(rows, times))
