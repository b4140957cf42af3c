# Building and taking apart data frames. Python sends and receives only doubles and strings.

attach_package <- function(package) {
  found <- suppressMessages(suppressWarnings(
    require(package, character.only = TRUE, quietly = TRUE, warn.conflicts = FALSE)
  ))
  if (found) utils::packageDescription(package)$Version else ""
}

make_column <- function(kind, values, missing, detail) {
  values[missing > 0] <- NA
  switch(kind,
    logical = as.logical(values),
    integer = as.integer(values),
    factor = structure(as.integer(values) + 1L, levels = detail, class = "factor"),
    Date = structure(values, class = "Date"),
    POSIXct = .POSIXct(values, tz = detail),
    difftime = .difftime(values / 86400, units = "days"),
    values
  )
}

make_list <- function(names, ...) stats::setNames(list(...), names)

make_frame <- function(names, rows, ...) {
  structure(make_list(names, ...), class = "data.frame", row.names = seq_len(rows))
}

make_matrix <- function(values, rows) matrix(values, nrow = rows)

is_frame <- function(x) is.data.frame(x)

describe_column <- function(x) {
  if (inherits(x, "POSIXlt")) x <- as.POSIXct(x)
  if (!is.atomic(x) || NCOL(x) > 1 || is.complex(x)) return(list("other", 0, 0, ""))
  missing <- is.na(x)
  kind <- c(intersect(class(x), c("factor", "Date", "POSIXct", "difftime")), typeof(x))[1]
  if (kind == "character") {
    return(list(kind, enc2utf8(replace(as.vector(x), missing, "")), as.double(missing), ""))
  }
  values <- if (kind == "difftime") as.double(x, units = "secs") else as.double(unclass(x))
  if (kind == "factor") values <- values - 1
  if (kind == "double") missing <- missing & !is.nan(values)
  detail <- if (kind == "factor") levels(x) else c(setdiff(attr(x, "tzone"), ""), "UTC")[1]
  list(kind, replace(values, missing, 0), as.double(missing), enc2utf8(detail))
}

describe_frame <- function(frame) {
  row_names <- attr(frame, "row.names")
  columns <- c(if (!all(grepl("^[0-9]+$", row_names))) list(row_name = row_names), as.list(frame))
  c(list(enc2utf8(as.character(names(columns)))), unname(lapply(columns, describe_column)))
}

# What a check returns: its names, then each answer as doubles, a matrix row after row.
answers <- function(name, arguments) {
  found <- do.call(get(name), arguments)
  c(list(names(found)), unname(lapply(found, function(x) as.double(t(x)))))
}
