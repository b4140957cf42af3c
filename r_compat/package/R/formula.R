# From a formula to named columns. What cannot be honored is refused.

UNSUPPORTED <- c(
  "offset", "tt", "ridge", "pspline", "frailty", "frailty.gamma", "frailty.gaussian",
  "frailty.t", "strat", "C", "|", "||"
)

called <- function(term) {
  if (is.call(term)) sub("^.*::", "", deparse1(term[[1]])) else ""
}

name_of <- function(term) {
  if (is.name(term)) as.character(term) else deparse1(term)
}

sum_of <- function(terms) {
  Reduce(function(left, right) call("+", left, right), terms)
}

# The parts of the right side. A dot does not stand for the columns in `taken`.
read_formula <- function(formula, data, taken, is_cox) {
  if (!inherits(formula, "formula") || length(formula) != 3) {
    refuse("formula must be such as Surv(time, status) ~ age + sex.")
  }
  described <- stats::terms(formula, data = data[setdiff(names(data), taken)], simplify = TRUE)
  variables <- as.list(attr(described, "variables"))[-1]
  for (term in variables[vapply(variables, called, "") %in% UNSUPPORTED]) {
    refuse("The term ", name_of(term), " is not supported. Leave it out.")
  }
  if (!length(factors <- attr(described, "factors"))) {
    refuse("The formula has no feature. Name some, or write a dot for all.")
  }
  order <- attr(described, "order")
  terms <- lapply(seq_along(order), function(at) variables[factors[, at] > 0])
  single <- lapply(terms[order == 1], `[[`, 1)
  kind <- vapply(single, called, "")
  strata <- special_arguments(single[kind == "strata"])
  cluster <- special_arguments(single[kind == "cluster"])
  if (length(strata) && !is_cox) refuse("strata() is only for method = \"cox\".")
  # A dot brings these in a second time.
  special <- vapply(c(strata, cluster), name_of, "")
  features <- single[!kind %in% c("strata", "cluster")]
  if ("." %in% all.vars(formula[[3]])) {
    features <- features[!vapply(features, name_of, "") %in% special]
  }
  for (name in intersect(special, vapply(features, name_of, ""))) {
    refuse(name, " is a feature, and in strata() or cluster() too. Leave one out.")
  }
  pairs <- lapply(terms[order > 1], checked_pair, vapply(features, name_of, ""), is_cox)
  products <- lapply(terms[order > 1], function(pair) call(":", pair[[1]], pair[[2]]))
  formula[[3]] <- sum_of(c(features, single[kind %in% c("strata", "cluster")], products))
  list(formula = formula, features = features, strata = strata, cluster = cluster, pairs = pairs)
}

special_arguments <- function(terms) {
  arguments <- do.call(c, lapply(terms, function(term) as.list(term)[-1]))
  if (any(nzchar(names(arguments)))) {
    refuse("strata() and cluster() take variables, and no options. Leave those out.")
  }
  unname(arguments)
}

checked_pair <- function(term, features, is_cox) {
  names <- vapply(term, name_of, "")
  if (!is_cox || length(names) != 2 || !all(names %in% features)) {
    refuse(
      "The interaction ", paste(names, collapse = ":"), " is not supported. Only ",
      "method = \"cox\" takes one, of two features that are terms too. The other methods find ",
      "interactions themselves, so join the features with +."
    )
  }
  as.list(names)
}

# Each variable as a call that gives the same values for new rows, as scale() must.
for_new_rows <- function(variables, data, environment) {
  calls <- lapply(variables, function(term) {
    term <- with_constants(term, data, environment)
    stats::makepredictcall(evaluated(term, data, environment), term)
  })
  stats::setNames(calls, vapply(variables, name_of, ""))
}

# A variable that is no column may change later, so its value takes its place.
with_constants <- function(term, data, environment) {
  if (is.name(term)) {
    return(term)
  }
  others <- setdiff(all.vars(term), names(data))
  values <- mget(others, environment, ifnotfound = list(NULL), inherits = TRUE)
  values <- Filter(Negate(is.function), values)
  for (name in names(values)) {
    if (is.null(value <- values[[name]]) || !is.atomic(value) || length(value) >= nrow(data)) {
      refuse(name, " in ", name_of(term), " is neither a column nor a constant. Add it to the data.")
    }
  }
  do.call(substitute, list(term, values))
}

functions_in <- function(term) {
  if (is.call(term)) c(if (is.name(term[[1]])) name_of(term[[1]]), unlist(lapply(term[-1], functions_in)))
}

evaluated <- function(term, data, environment) {
  # A column that is absent must not be found among the user's variables.
  if (is.name(term) && !as.character(term) %in% names(data)) {
    refuse("The table lacks the column ", as.character(term), ". Add it.")
  }
  values <- eval(term, data, environment)
  if (NROW(values) != nrow(data)) {
    refuse("The term ", name_of(term), " does not have one value for each row. Make it a column.")
  }
  values
}

outcome_columns <- function(outcome) {
  type <- if (inherits(outcome, "Surv")) attr(outcome, "type") else "other"
  if (!type %in% c("right", "counting", "mright", "mcounting")) {
    refuse(
      "The outcome must be Surv(time, status) or Surv(start, stop, status), with a factor as ",
      "the status for competing causes. Left and interval censoring are not supported."
    )
  }
  values <- unclass(outcome)
  event <- values[, "status"]
  if (length(causes <- attr(outcome, "states"))) {
    labels <- rev(make.unique(c(rev(causes), "censored")))
    event <- factor(labels[event + 1], labels)
  }
  columns <- list(time = values[, ncol(values) - 1], event = event)
  if (ncol(values) == 3) columns$entry <- values[, 1]
  columns
}
