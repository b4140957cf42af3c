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

# `table` has a row for each stratum and time; the matrices have a column for each cause.
as_multistate <- function(table, level, causes, events, incidence, errors, lower, upper) {
  fit <- unclass(as_survfit(table, level))
  fit[c("surv", "cumhaz", "std.chaz")] <- NULL
  states <- c("(s0)", causes)
  start <- c(1, numeric(length(causes)))
  fit <- modifyList(fit, list(
    n.risk = cbind(table$n_risk, 0 * events), n.event = cbind(0, events), pstate = cbind(table$survival, incidence),
    std.err = cbind(table$std_error, errors), lower = cbind(table$conf_low, lower), upper = cbind(table$conf_high, upper),
    p0 = if (length(fit$strata)) matrix(start, length(fit$strata), length(states), byrow = TRUE) else start,
    logse = FALSE, states = states, type = "mright"
  ))
  structure(fit, class = c("survfitms", "survfit"))
}

survfit_kind <- function(fit) {
  if (!inherits(fit, "survfit")) return("other")
  if (!inherits(fit, "survfitms")) return("single")
  leaves_only_first <- is.null(fit$transitions) || all(fit$transitions[-1, , drop = FALSE] == 0)
  if (leaves_only_first) "competing" else "other"
}

# The long table of a multi-state fit, whose values are (times, rows of newdata, states).
incidence_table <- function(fit) {
  states <- length(fit$states)
  curves <- length(fit$pstate) / length(fit$time) / states
  at <- expand.grid(time = seq_along(fit$time), state = seq_len(states)[-1], row = seq_len(curves))
  stratum <- if (length(fit$strata)) rep(seq_along(fit$strata), fit$strata)[at$time] else 0 * at$time
  at <- cbind(at, stratum)[order(at$row, stratum), ]
  column <- function(x) {
    if (!length(x)) return(NA_real_)
    values <- array(x, c(length(fit$time), curves, states))[cbind(at$time, at$row, at$state)]
    replace(values, is.nan(values), NA)
  }
  labels <- list(stratum = names(fit$strata)[at$stratum], row = if (curves > 1) at$row - 1L)
  numbers <- list(
    time = fit$time[at$time], cause = fit$states[at$state], n_risk = as.double(fit$n.risk[at$time, 1]),
    n_event = as.double(fit$n.event[cbind(at$time, at$state)]), incidence = column(fit$pstate),
    std_error = column(fit$std.err), conf_low = column(fit$lower), conf_high = column(fit$upper)
  )
  as.data.frame(c(Filter(length, labels), numbers), stringsAsFactors = FALSE)
}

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
