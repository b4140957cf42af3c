# Tests, summaries and differences of groups.

group_rows <- function(table, columns) {
  rows <- read_outcomes(table, columns)
  named <- function(names) unname(as.list(table)[match(names, names(table))])
  rows$group <- named(columns$group)[[1]]
  rows$stratum <- if (length(columns$strata)) do.call(paste, c(named(columns$strata), sep = "\r")) else "all"
  rows <- rows[rows$weight > 0, ]
  rows$sandwich <- rows$robust | any(rows$weight != round(rows$weight))
  rows$y <- if (all(rows$entry < 0)) Surv(rows$time, rows$event) else Surv(rows$entry, rows$time, rows$event)
  rows
}

one_by_one <- function(rows) rows[rep(seq_len(nrow(rows)), rows$weight), ]

# survdiff takes neither entry times nor weights. The score tests of coxph are the same test.
log_rank_test <- function(table, columns) {
  rows <- group_rows(table, columns)
  rows$group <- factor(rows$group)
  formula <- y ~ group + strata(stratum)
  if (nlevels(rows$group) < 2) {
    stopifnot(inherits(try(survdiff(formula, rows), silent = TRUE), "try-error"))
    return(list(test = c(NA, 0, NA)))
  }
  if (!rows$sandwich[1] && ncol(rows$y) == 2) {
    found <- survdiff(formula, one_by_one(rows))
    found <- c(found$chisq, sum(rowSums(cbind(found$exp)) > 0) - 1)
  } else if (rows$sandwich[1]) {
    found <- summary(coxph(formula, rows, weights = weight, cluster = id, ties = "breslow"))$robscore
  } else {
    found <- c(coxph(formula, one_by_one(rows), ties = "exact", iter.max = 0)$score, nlevels(rows$group) - 1)
  }
  list(test = unname(c(found[1:2], stats::pchisq(found[1], found[2], lower.tail = FALSE))))
}

gray_tests <- function(table, columns) {
  rows <- one_by_one(group_rows(table, columns))
  found <- cmprsk::cuminc(rows$time, as.integer(rows$cause) - 1, rows$group, rows$stratum)$Tests
  list(tests = c(t(found[, c("stat", "df", "pv"), drop = FALSE])))
}

# One group's curve at t: its survival and its restricted mean, each with the clusters' influences.
group_curve <- function(rows, t, clusters) {
  sandwich <- rows$sandwich[1]
  rows$id <- factor(rows$id)
  fit <- if (sandwich) survfit(y ~ 1, rows, weights = weight, cluster = id, influence = TRUE, conf.type = "log-log")
         else survfit(y ~ 1, rows, weights = weight, robust = FALSE, conf.type = "log-log")
  at <- summary(fit, times = t, extend = TRUE, rmean = t)
  found <- list(table = at$table, median = stats::quantile(fit, 0.5)$quantile, value = c(at$surv, at$table[["rmean"]]),
                variance = c(if (at$surv > 0) at$std.err else 0, at$table[["se(rmean)"]])^2)
  if (!sandwich) return(found)
  # The restricted mean's own error is Greenwood's even then, so the curve's influences are integrated.
  steps <- cbind(seq_along(fit$time) == findInterval(t, fit$time), diff(c(pmin(fit$time, t), t)))
  found$influence <- matrix(0, clusters, 2)
  found$influence[as.integer(rownames(fit$influence.surv)), ] <- fit$influence.surv %*% steps
  found$variance <- colSums(found$influence^2)
  found
}

group_summaries <- function(table, columns, groups, t) {
  rows <- group_rows(table, columns)
  list(summaries = unlist(lapply(groups, function(each) {
    own <- rows[rows$group == each, ]
    curve <- group_curve(own, t, nrow(table))
    own$lost <- !own$event & !is_continued(own, NULL)
    reverse <- if (ncol(own$y) == 2) Surv(time, lost) ~ 1 else Surv(entry, time, lost) ~ 1
    follow_up <- stats::quantile(survfit(reverse, own, weights = weight, robust = FALSE), 0.5)$quantile
    unname(c(sum(own$weight[!duplicated(own$subject)]), curve$table["events"], curve$median,
             curve$table[c("0.95LCL", "0.95UCL", "rmean")], sqrt(curve$variance[2]), follow_up))
  })))
}

group_differences <- function(table, columns, groups, t) {
  rows <- group_rows(table, columns)
  rows$group <- factor(rows$group, groups)
  control <- coxph.control(eps = 1e-14, toler.chol = 1e-15, iter.max = 100)
  fit <- if (rows$sandwich[1]) coxph(y ~ group + strata(stratum), rows, weights = weight, cluster = id, control = control)
         else coxph(y ~ group + strata(stratum), rows, weights = weight, control = control)
  ratios <- cbind(summary(fit)$conf.int[, -2, drop = FALSE], summary(fit)$coefficients[, "Pr(>|z|)"])
  curves <- lapply(split(rows, rows$group), group_curve, t, nrow(table))
  list(differences = unlist(lapply(seq_len(nrow(ratios)), function(at) {
    own <- curves[[at + 1]]
    gap <- own$value - curves[[1]]$value
    error <- sqrt(if (rows$sandwich[1]) colSums((own$influence - curves[[1]]$influence)^2) else own$variance + curves[[1]]$variance)
    margin <- stats::qnorm(0.975) * error
    unname(c(ratios[at, ], rbind(gap, gap - margin, gap + margin, 2 * stats::pnorm(-abs(gap / error)))))
  })))
}
