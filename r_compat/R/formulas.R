# Cox models as their users write them: a formula with factors, strata(), splines and interactions.

cox_table <- function(training, data, columns, method) {
  tables <- prepare(training, data, columns)
  names(tables$x) <- names(tables$queries) <- paste0("x", seq_along(tables$x))
  stratum_in <- function(table) {
    parts <- unname(as.list(table)[match(columns$strata, names(table))])
    if (length(parts)) do.call(paste, c(parts, sep = "\r")) else rep("all", nrow(table))
  }
  known <- stratum_in(training)[tables$rows$position]
  as_frame <- function(x, stratum) {
    x <- Map(function(values, levels) if (length(levels)) factor(values, levels) else values, x, tables$levels)
    data.frame(x, stratum = factor(stratum, unique(known)))
  }
  rows <- cbind(tables$rows, as_frame(tables$x, known))
  rows$sandwich <- rows$robust | any(rows$weight != round(rows$weight))
  named <- function(features) sprintf("x%d", match(features, columns$features))
  varying <- Filter(function(name) length(unique(rows[[name]])) > 1, names(tables$x))
  labels <- stats::setNames(varying, varying)
  for (name in named(method$splines)) {
    counts <- (if (rows$sandwich[1]) 1 else rows$weight) * !is_continued(rows, c(names(tables$x), "stratum", "weight"))
    knots <- sprintf("%.17g", stats::quantile(rep(rows[[name]], counts), c(0.05, 0.35, 0.65, 0.95)))
    labels[name] <- sprintf("Hmisc::rcspline.eval(%s, c(%s), inclx = TRUE)", name, toString(knots))
  }
  pairs <- Filter(function(pair) all(pair %in% varying), lapply(unname(method$interactions), named))
  list(rows = rows, queries = as_frame(tables$queries, stratum_in(data)), labels = labels, terms = c(as.list(varying), pairs))
}

# Rows that their subject's next one repeats in all but its times.
is_continued <- function(rows, columns) {
  key <- function(time) do.call(paste, c(list(rows$subject, sprintf("%a", time)), rows[columns]))
  key(rows$time) %in% key(rows$entry)
}

formula_fit <- function(table, terms = table$terms, cause = 1) {
  rows <- table$rows
  rows$status <- as.integer(rows$cause) == cause + 1
  right <- c("1", vapply(terms, function(each) paste(table$labels[each], collapse = ":"), ""))
  if (nlevels(rows$stratum) > 1) right <- c(right, "strata(stratum)")
  formula <- reformulate(right, if (all(rows$entry < 0)) quote(Surv(time, status)) else quote(Surv(entry, time, status)))
  control <- coxph.control(eps = 1e-14, toler.chol = 1e-15, iter.max = 100, timefix = FALSE)
  if (rows$sandwich[1]) return(coxph(formula, rows, weights = weight, cluster = id, model = TRUE, x = TRUE, control = control))
  coxph(formula, rows, weights = weight, model = TRUE, x = TRUE, control = control)
}

formula_curves <- function(training, data, columns, method, hints, times, horizon) {
  table <- cox_table(training, data, columns, method)
  fits <- lapply(seq_len(nlevels(table$rows$cause) - 1), function(cause) formula_fit(table, cause = cause))
  stack_curves(lapply(seq_len(nrow(data)), function(q) {
    query <- table$queries[q, ]
    if (length(fits) == 1) {
      curve <- survfit(fits[[1]], query, conf.type = "log-log", ctype = 2, stype = 2)
      curve$strata <- NULL
      return(c(curve_of(curve, times), summaries_of(curve, horizon)))
    }
    own <- table$rows$stratum == query$stratum
    log_risks <- function(rows) vapply(fits, function(fit) predict(fit, rows, reference = "zero"), numeric(nrow(rows)))
    offset_curve(table$rows[own, ], sweep(rbind(log_risks(table$rows[own, ])), 2, log_risks(query)), times)
  }))
}

cox_diagnostics <- function(training, columns, method) {
  table <- cox_table(training, training, columns, method)
  rows <- table$rows
  by_cause <- lapply(seq_len(nlevels(rows$cause) - 1), function(cause) {
    fit <- formula_fit(table, cause = cause)
    sorted <- order(coef(fit))
    events <- order(rows$stratum, rows$time)
    events <- events[fit$y[events, ncol(fit$y)] == 1]
    # R scales these by the rows with an event, where it means their weight.
    centered <- sweep(cbind(residuals(fit, "scaledsch"))[, sorted, drop = FALSE], 2, coef(fit)[sorted])
    schoenfeld <- sweep(centered * mean(rows$weight[events]), 2, coef(fit)[sorted], `+`)
    c(cox_tests(table, fit, cause), list(
      coefficients = c(rbind(coef(fit), sqrt(diag(fit$var)))[, sorted]),
      martingale = unname(residuals(fit)), deviance = unname(residuals(fit, "deviance")),
      schoenfeld = c(schoenfeld[order(rows$time[events], events), ])
    ))
  })
  do.call(Map, c(list(c), by_cause))
}

# For the whole model and then each term: the statistic, its degrees of freedom and its p-value.
cox_tests <- function(table, fit, cause) {
  sandwich <- table$rows$sandwich[1]
  holding <- function(term) vapply(table$terms, function(each) all(term %in% each), NA)
  tested <- lapply(c(list(NULL), table$terms), holding)
  columns_of <- function(terms) unlist(fit$assign[terms])
  ratios <- vapply(tested, function(terms) {
    if (sandwich) return(c(NA, length(columns_of(terms)), NA))
    if (all(terms)) return(unname(summary(fit)$logtest))
    unname(unlist(stats::anova(formula_fit(table, table$terms[!terms], cause), fit)[2, -1]))
  }, numeric(3))
  walds <- vapply(tested, function(terms) {
    at <- columns_of(terms)
    found <- coxph.wtest(fit$var[at, at], coef(fit)[at], 1e-15)
    c(found$test, found$df, stats::pchisq(found$test, found$df, lower.tail = FALSE))
  }, numeric(3))
  zph <- cox.zph(fit)$table
  if (sandwich && any(table$rows$weight != 1)) zph[, c("chisq", "p")] <- NA
  list(likelihood_ratio = c(ratios), wald = c(walds),
       proportional_hazards = c(t(zph[c(nrow(zph), seq_along(table$terms)), ])))
}
