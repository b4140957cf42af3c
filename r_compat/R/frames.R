# Building and taking apart data frames. Python sends and receives only doubles and strings.

attach_package <- function(package) {
  found <- suppressMessages(suppressWarnings(
    require(package, character.only = TRUE, quietly = TRUE, warn.conflicts = FALSE)
  ))
  if (!found) return("")
  import_package(package)
  utils::packageDescription(package)$Version
}

# Makes a package's exports, and those of the packages it attaches, visible to these functions.
import_package <- function(package) {
  imports <- parent.env(environment(import_package))
  depends <- c(utils::packageDescription(package)$Depends, "")[1]
  depends <- trimws(sub("[(].*", "", strsplit(depends, ",")[[1]]))
  for (each in setdiff(depends, c("R", ""))) import_package(each)
  exports <- getNamespaceExports(package)
  list2env(sapply(exports, getExportedValue, ns = package, simplify = FALSE), imports)
  invisible()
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
  # addNA makes NA a level, which an Enum cannot have.
  if (is.factor(x) && anyNA(levels(x))) x <- factor(x, levels(x), exclude = NA)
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
  labels <- as.character(names(columns))
  c(list(enc2utf8(replace(labels, is.na(labels), "NA"))), unname(lapply(columns, describe_column)))
}

# What a check returns: its names, then each answer as doubles, a matrix row after row.
answers <- function(name, arguments) {
  found <- do.call(get(name), arguments)
  c(list(names(found)), unname(lapply(found, function(x) as.double(t(x)))))
}
