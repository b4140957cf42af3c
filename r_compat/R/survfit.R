# Between long tables and survfit objects.

as_survfit <- function(table, level) {
  stratum <- factor(table$stratum, unique(table$stratum))
  # The error of -log S, which survival too uses for the hazard where it has no other.
  log_error <- table$std_error / table$survival
  fit <- list(
    n = as.vector(tapply(table$n_event + table$n_censor, stratum, sum)),
    time = table$time, n.risk = table$n_risk, n.event = table$n_event, n.censor = table$n_censor,
    surv = table$survival, cumhaz = table$cumulative_hazard,
    std.err = log_error, std.chaz = log_error, logse = TRUE,
    lower = table$conf_low, upper = table$conf_high,
    type = "right", conf.type = "log-log", conf.int = level
  )
  if (nlevels(stratum) > 1) fit$strata <- c(table(stratum))
  structure(fit, class = "survfit")
}

is_plain_survfit <- function(fit) inherits(fit, "survfit") && !inherits(fit, "survfitms")

survfit_table <- function(fit) {
  curves <- NCOL(fit$surv)
  size <- length(fit$time) * curves
  column <- function(x) if (length(x)) rep_len(as.double(x), size) else rep(NA_real_, size)
  error <- column(fit$std.err) * if (isFALSE(fit$logse)) 1 else column(fit$surv)
  numbers <- list(
    time = fit$time, n_risk = fit$n.risk, n_event = fit$n.event, n_censor = fit$n.censor,
    survival = fit$surv, cumulative_hazard = fit$cumhaz, std_error = error,
    conf_low = fit$lower, conf_high = fit$upper
  )
  labels <- list(
    stratum = if (length(fit$strata)) rep(rep(names(fit$strata), fit$strata), curves),
    row = if (curves > 1) rep(seq_len(curves) - 1L, each = length(fit$time))
  )
  numbers <- lapply(numbers, function(x) replace(column(x), is.nan(column(x)), NA))
  as.data.frame(c(Filter(length, labels), numbers), stringsAsFactors = FALSE)
}
