# External validation of the column `risk` at time t, for one cause.

margins <- function(estimate, error) c(estimate, error * stats::qnorm(0.975))

validation_scores <- function(rows, t, cause) {
  # In riskRegression 2022.11.28 the AUC's error is right only for the cause that is numbered 1.
  rows$cause <- ifelse(rows$cause == cause, 1, 2 * rows$event)
  found <- Score(list(model = rows$risk), Hist(time, cause) ~ 1, rows[c("time", "cause")], times = t, cause = 1)
  brier <- found$Brier$score
  list(auc = margins(found$AUC$score$AUC, found$AUC$score$se),
       null_brier = margins(brier$Brier[1], brier$se[1]), brier = margins(brier$Brier[2], brier$se[2]))
}

cut_at <- function(rows, t) {
  rows$cause[rows$time > t] <- rows$event[rows$time > t] <- 0
  rows$time <- pmin(rows$time, t)
  rows
}

validation_concordance <- function(rows, t) {
  lapply(c(concordance = "n", uno_concordance = "n/G2"), function(weighting) {
    found <- concordance(Surv(time, event) ~ risk, cut_at(rows, t), reverse = TRUE, timewt = weighting)
    margins(found$concordance, sqrt(found$var))
  })
}

observed_risk <- function(rows, t, cause) {
  if (!nrow(rows)) return(0)
  rows$state <- factor(rows$cause, 0:max(cause, rows$cause))
  summary(survfit(Surv(time, state) ~ 1, rows, weights = weight, se.fit = FALSE), times = t, extend = TRUE)$pstate[cause + 1]
}

decision_curve <- function(rows, t, cause, thresholds) {
  benefit <- vapply(thresholds, function(p) {
    treated <- rows$risk > p
    observed <- observed_risk(rows[treated, ], t, cause)
    stats::weighted.mean(treated, rows$weight) * (observed - (1 - observed) * p / (1 - p))
  }, 0)
  list(net_benefit = benefit,
       observed_over_expected = observed_risk(rows, t, cause) / stats::weighted.mean(rows$risk, rows$weight))
}

with_spline <- function(rows) {
  rows$x <- log(-log(1 - rows$risk))
  knots <- stats::quantile(rows$x, c(0.1, 0.5, 0.9))
  rows$spline <- splines::ns(rows$x, knots = knots[2], Boundary.knots = knots[-2])
  rows
}

calibration_measures <- function(slope, observed, risk) {
  gaps <- abs(observed - risk)
  list(calibration_slope = unname(slope), errors = unname(c(mean(gaps), stats::quantile(gaps, c(0.5, 0.9)))))
}

ipcw_calibration <- function(rows, t, cause) {
  rows <- with_spline(rows)
  followed <- censoring_curve(rows)
  rows$case <- rows$time <= t & rows$cause == cause
  rows$ipcw <- ifelse(rows$time > t, 1 / followed$at(t), rows$event / followed$before(rows$time))
  fit <- function(formula) {
    found <- NULL
    # glm stops by its deviance, some digits short of the estimates. Each restart is one more step.
    for (step in 1:300) {
      before <- stats::coef(found)
      found <- suppressWarnings(stats::glm(formula, stats::quasibinomial("cloglog"), rows, weights = ipcw,
                                           start = stats::coef(found), epsilon = 1e-14, maxit = 200))
      found$converged <- step > 1 && max(abs(stats::coef(found) - before)) < 1e-12
      if (found$converged) break
    }
    found
  }
  line <- fit(case ~ x)
  curve <- fit(case ~ spline)
  c(calibration_measures(stats::coef(line)[2], stats::predict(curve, rows, type = "response"), rows$risk),
    list(converged = line$converged && curve$converged))
}

cox_calibration <- function(rows, t, cause) {
  rows <- with_spline(rows)
  cut <- cut_at(rows, t)
  long <- finegray(Surv(time, factor(cause, 0:(max(cause) + 1))) ~ ., cut, etype = as.character(cause))
  fit <- function(formula) coxph(formula, long, weights = fgwt, robust = FALSE, model = TRUE, eps = 1e-11)
  curve <- survfit(fit(Surv(fgstart, fgstop, fgstatus) ~ spline), rows, se.fit = FALSE)
  observed <- 1 - c(summary(curve, times = t, extend = TRUE)$surv)
  calibration_measures(stats::coef(fit(Surv(fgstart, fgstop, fgstatus) ~ x)), observed, rows$risk)
}
