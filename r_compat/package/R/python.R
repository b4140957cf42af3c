# Calling Python, and carrying columns there and back.

refuse <- function(...) {
  stop(errorCondition(paste0(...), class = "survneighbors_error"))
}

caution <- function(...) {
  warning(warningCondition(paste0(...), class = "survneighbors_warning"))
}

python <- function(name, ...) {
  module <- tryCatch(reticulate::import("r_compat.called_from_r"), error = function(error) {
    refuse(
      "The Python package survneighbors was not found. Start R with RETICULATE_PYTHON set to ",
      "the Python that has it. reticulate says: ", conditionMessage(error)
    )
  })
  result <- module$call(name, list(...))
  for (text in result$warnings) caution(text)
  if (!is.null(result$error)) refuse(result$error)
  result$value
}

as_bytes <- function(numbers) {
  writeBin(ifelse(is.na(numbers), NaN, as.double(numbers)), raw())
}

to_column <- function(values, name) {
  if (is.character(values)) values <- factor(values)
  if (is.factor(values)) {
    # A level that is itself NA is a missing value.
    values <- factor(values, levels(values), exclude = NA)
    labels <- as.list(enc2utf8(levels(values)))
    return(list(name = name, numbers = as_bytes(as.integer(values)), levels = labels))
  }
  if (!(is.numeric(values) || is.logical(values)) || NCOL(values) != 1) {
    refuse(
      "The term ", name, " is a ", class(values)[1], ", which is not supported. A term must be ",
      "one column of numbers, logicals, text or a factor. For a spline in a Cox model, pass ",
      "splines = with the variable's name."
    )
  }
  list(name = name, numbers = as_bytes(as.double(unclass(values))))
}

to_columns <- function(columns) {
  unname(Map(to_column, columns, enc2utf8(names(columns))))
}

from_columns <- function(columns) {
  values <- lapply(columns, function(column) {
    numbers <- readBin(column$numbers, "double", length(column$numbers) / 8)
    numbers[is.nan(numbers)] <- NA
    if (!is.null(column$levels)) {
      labels <- as.character(column$levels)
      return(factor(labels[numbers], labels))
    }
    if (column$logical) as.logical(numbers) else numbers
  })
  list2DF(stats::setNames(values, vapply(columns, `[[`, "", "name")))
}
