input_columns <- function(object, newdata) {
  if (!is.data.frame(newdata)) refuse("newdata must be a data frame.")
  for (name in setdiff(unlist(lapply(object$inputs, all.vars)), names(newdata))) {
    if (!is.function(get0(name, object$environment))) {
      refuse("The table lacks the column ", name, ". Add it.")
    }
  }
  to_columns(lapply(object$inputs, evaluated, as.data.frame(newdata), object$environment))
}

# Its place among the causes. A number is a label if the labels are numbers.
cause_number <- function(object, cause) {
  causes <- object$causes
  found <- if (length(cause) == 1) match(as.character(cause), causes) else NA
  by_place <- is.numeric(cause) && anyNA(suppressWarnings(as.numeric(causes)))
  if (is.na(found) && by_place && length(cause) == 1) found <- match(cause, seq_along(causes))
  if (is.na(found)) refuse("cause must be one of: ", paste(causes, collapse = ", "), ".")
  found
}

predict.survneighbors <- function(object, newdata, times, type = NULL, cause = NULL,
                                  given = NULL, within = NULL, ...) {
  if (...length()) refuse("predict() takes no ", paste(...names(), collapse = ", "), ".")
  if (missing(newdata)) refuse("Pass the rows to predict for as newdata.")
  if (missing(times) == is.null(within)) refuse("Pass one of times and within.")
  asked <- if (is.null(within)) times else within
  if (!is.numeric(asked)) refuse("The times must be numbers.")
  type <- match.arg(if (is.null(type) && !is.null(cause)) "risk" else type, c("survival", "risk"))
  if (!is.null(cause) && (type != "risk" || !length(object$causes))) {
    refuse("cause is for type = \"risk\", in a model of competing causes.")
  }
  if (!is.null(given) && !(is.numeric(given) && length(given) %in% c(1, nrow(newdata)))) {
    refuse("given must be one time, or one for each row.")
  }
  arguments <- list(
    "predict",
    model = opened(object), columns = input_columns(object, newdata),
    cause = if (!is.null(cause)) cause_number(object, cause),
    given = if (!is.null(given)) as_bytes(rep_len(given, nrow(newdata)))
  )
  arguments[[if (is.null(within)) "times" else "within"]] <- as.list(unique(unname(asked)))
  values <- as.matrix(from_columns(do.call(python, arguments)))
  values <- values[, match(asked, unique(asked)), drop = FALSE]
  dimnames(values) <- list(NULL, asked)
  if (type == "risk" && is.null(cause)) 1 - values else values
}

predictRisk.survneighbors <- function(object, newdata, times, cause, ...) {
  if (length(object$causes) < 2) {
    return(predict(object, newdata, times, "risk"))
  }
  predict(object, newdata, times, "risk", if (missing(cause)) NA else cause)
}

neighbors <- function(object, newdata, top = NULL, with_rows = FALSE) {
  model <- opened(object)
  from_columns(python(
    "neighbors",
    model = model, columns = input_columns(object, newdata), top = top, with_rows = with_rows
  ))
}
