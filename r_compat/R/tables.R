# From raw tables to training rows and queries. `columns` names the columns, as strings.

days <- function(x) if (inherits(x, "difftime")) as.double(x, units = "days") else as.double(x)

# timefix judges by the size of the times, so they are counted from the first entry for it.
with_near_ties <- function(entry, time, event) {
  if (!length(entry)) return(aeqSurv(Surv(time, event)))
  given <- c(entry, time)
  y <- aeqSurv(Surv(entry - min(entry), time - min(entry), event))
  merged <- matrix(given[match(y[, 1:2], given - min(entry))], ncol = 2)
  Surv(merged[, 1], merged[, 2], event)
}

read_features <- function(table, columns) {
  lapply(unname(as.list(table)[match(columns$features, names(table))]), function(x) {
    if (is.character(x) || is.factor(x)) as.character(x) else as.double(x)
  })
}

read_outcomes <- function(table, columns) {
  get_or <- function(name, otherwise) {
    if (length(name) && name %in% names(table)) table[[match(name, names(table))]] else otherwise
  }
  event <- get_or(columns$event)
  cause <- if (length(columns$causes)) match(event, columns$causes, 0)
           else if (length(columns$event_value)) event %in% columns$event_value else event == 1
  event <- cause > 0
  time <- days(get_or(columns$time))
  # Near ties are merged once, for the whole table; every later call has timefix = FALSE.
  y <- with_near_ties(if (length(columns$entry)) days(get_or(columns$entry)), time, event)
  id <- get_or(columns$cluster, get_or(columns$id, seq_len(nrow(table))))
  subject <- get_or(columns$id, seq_len(nrow(table)))
  data.frame(
    entry = if (ncol(y) == 3) y[, 1] else -1, time = y[, ncol(y) - 1], event = y[, ncol(y)],
    cause = factor(cause + 0, 0:max(length(columns$causes), 1)),
    weight = as.double(get_or(columns$weights, 1)), id = match(id, id), subject = match(subject, subject),
    robust = columns$robust || length(columns$cluster) > 0, position = seq_len(nrow(table))
  )
}

typical_value <- function(x, counts) {
  x <- rep(x, counts * !is.na(x))
  if (is.character(x)) x[which.max(tabulate(match(x, x))[match(x, x)])] else stats::median(x)
}

blanks_needed <- function(subjects) max(min(10, subjects / 20), 1)

prepare <- function(training, data, columns) {
  rows <- read_outcomes(training, columns)
  rows$count <- rows$weight
  x <- read_features(training, columns)
  kept <- rows$weight > 0 & (columns$missing != "drop" | !Reduce(`|`, lapply(x, is.na)))
  x <- lapply(x, function(values) values[kept])
  counted <- !rows$robust[1] && all(rows$weight == round(rows$weight))
  copies <- if (counted) rows$weight[kept] else rep(1, sum(kept))
  learned <- columns$missing == "learn" & vapply(x, function(values) sum(copies[is.na(values)]), 0) >= blanks_needed(sum(copies))
  flagged <- learned & !vapply(x, is.character, NA)
  counts <- if (columns$frequencies) rows$weight[kept] else 1
  fill <- function(features) {
    filled <- Map(function(values, known, learned) {
      unseen <- is.character(values) & !values %in% known
      replace(values, is.na(values) | unseen, if (learned && is.character(known)) "(missing)" else typical_value(known, counts))
    }, features, x, learned)
    c(filled, lapply(features[flagged], function(values) is.na(values) + 0))
  }
  # A factor's own order decides the reference level; text is ordered by its bytes.
  levels <- lapply(training[match(columns$features, names(training))], levels)
  levels <- Map(function(given, values) {
    if (is.character(values)) intersect(c(given, sort(values, method = "radix")), values[!is.na(values)])
  }, unname(levels), x)
  levels[learned & !flagged] <- lapply(levels[learned & !flagged], c, "(missing)")
  levels <- c(levels, vector("list", sum(flagged)))
  attr(levels, "copies") <- copies
  attr(levels, "blank") <- c(learned & !flagged, flagged[flagged])
  list(rows = rows[kept, ], x = fill(x), levels = levels, queries = fill(read_features(data, columns)),
       count = nrow(data), size = nrow(training))
}
