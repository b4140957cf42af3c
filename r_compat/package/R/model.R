survneighbors <- function(formula, data, method = "auto", ..., missing = "learn",
                          weights, id, cluster) {
  call <- match.call()
  if (!is.data.frame(data)) refuse("data must be a data frame.")
  if (!is.character(method) || length(method) != 1) refuse("method must be a name, such as \"knn\".")
  named <- ...names()
  if (...length() > sum(nzchar(named))) refuse("Every argument after method needs its name.")
  for (name in intersect(named, c("subset", "na.action"))) {
    refuse(name, " is not supported. Filter the data first, or see missing =.")
  }
  options <- c(list(...), missing = missing)
  data <- as.data.frame(data)
  others <- as.list(call)[intersect(c("weights", "id", "cluster"), names(call))]
  others <- lapply(Filter(Negate(is.null), others), function(term) {
    if (is.character(term) && length(term) == 1) as.name(term) else term
  })
  parts <- read_formula(formula, data, unlist(lapply(others, all.vars)), tolower(method) == "cox")
  others <- c(others, stats::setNames(as.list(parts$cluster), rep("cluster", length(parts$cluster))))
  if (anyDuplicated(names(others))) refuse("There are two clusters. Name one.")

  environment <- environment(formula)
  inputs <- for_new_rows(c(parts$features, parts$strata), data, environment)
  columns <- c(
    outcome_columns(evaluated(formula[[2]], data, environment)),
    lapply(others, evaluated, data, environment)
  )
  roles <- as.list(utils::tail(make.unique(c(names(inputs), names(columns))), length(columns)))
  names(roles) <- names(columns)
  columns <- c(stats::setNames(columns, roles), lapply(inputs, evaluated, data, environment))
  roles$features <- lapply(parts$features, name_of)
  if (is.factor(event <- columns[[roles$event]])) roles$causes <- as.list(levels(event)[-1])
  structure <- list(strata = lapply(parts$strata, name_of), interactions = parts$pairs)
  structure <- Filter(length, structure)
  for (name in intersect(names(options), c("strata", "interactions"))) {
    refuse("Write the ", name, " in the formula, and not as an argument.")
  }
  model <- python(
    "fit",
    columns = to_columns(columns), method = method, roles = roles, options = c(options, structure)
  )

  # Score() repeats the call elsewhere, on a table to which it has added copies of the outcome.
  call[[1]] <- quote(survneighbors::survneighbors)
  call[c("formula", "method", names(options))] <- c(list(parts$formula, method), options)
  new_model(model, inputs, environment, call)
}

# The model's file is part of the object, so that saveRDS() keeps it.
new_model <- function(model, inputs = NULL, environment = baseenv(), call = NULL) {
  found <- python("describe", model = model)
  if (is.null(inputs)) inputs <- sapply(as.character(found$inputs), as.name, simplify = FALSE)
  object <- list(
    call = call, inputs = inputs, environment = environment, text = found$text,
    causes = as.character(found$causes), file = found$file, opened = list2env(list(model = model), parent = emptyenv())
  )
  structure(object, class = "survneighbors")
}

opened <- function(object) {
  if (!inherits(object, "survneighbors")) refuse("Pass a model from survneighbors().")
  if (reticulate::py_is_null_xptr(object$opened$model)) {
    object$opened$model <- python("open", file = object$file)
  }
  object$opened$model
}

print.survneighbors <- function(x, ...) {
  cat(x$text, "\n", sep = "")
  invisible(x)
}

summary.survneighbors <- function(object, ...) {
  object
}

coef.survneighbors <- function(object, ...) {
  table <- from_columns(python("coefficients", model = opened(object)))
  labels <- if (is.null(table$cause)) table$term else paste0(table$term, ", cause ", table$cause)
  stats::setNames(table$coefficient, labels)
}

without_rows <- function(object, min_subjects = 10) {
  model <- python("without_rows", model = opened(object), min_subjects = min_subjects)
  # The formula's environment and the call may hold the training rows.
  for (name in unlist(lapply(object$inputs, functions_in))) {
    found <- get(name, object$environment, mode = "function")
    if (!identical(found, get0(name, globalenv(), mode = "function"))) {
      refuse("The local function ", name, " cannot be handed over. Fit on a column of its values.")
    }
  }
  new_model(model, object$inputs, globalenv())
}

save_model <- function(object, path) {
  python("save", model = opened(object), path = path.expand(path))
  if (length(computed <- names(Filter(Negate(is.name), object$inputs)))) {
    caution(
      "The file holds no R code, so its model needs columns named ",
      paste(computed, collapse = ", "), ". saveRDS() keeps the formula."
    )
  }
  invisible(path)
}

load_model <- function(path) {
  new_model(python("load", path = path.expand(path)))
}
