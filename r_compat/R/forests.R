# randomForestSRC and ranger.

is_grown_forest <- function(fit) inherits(fit, "rfsrc") && !is.null(fit$forest$nativeArray)

forest_nodes <- function(fit) {
  nodes <- fit$forest$nativeArray
  bits <- as.double(fit$forest$nativeFactorArray$mwcpPT)
  # The word with only its top bit set is R's integer NA.
  bits[is.na(bits)] <- 2^31
  factors <- fit$forest$xvar.factor
  known <- c(stats::setNames(as.list(factors$levels), factors$factor),
             stats::setNames(as.list(factors$order.levels), factors$order))
  names <- fit$forest$xvar.names
  c(list(enc2utf8(names), as.double(nodes$parmID), as.double(nodes$contPT),
         as.double(nodes$mwcpSZ), bits),
    lapply(names, function(name) enc2utf8(as.character(known[[name]]))))
}

log_rank <- function(rows, count, left) {
  drawn <- rep(seq_len(nrow(rows)), count)
  if (length(unique(left[drawn])) < 2 || !any(rows$event[drawn] > 0)) return(0)
  # survdiff stops where the variance is 0.
  tryCatch(survdiff(Surv(rows$time[drawn], rows$event[drawn]) ~ left[drawn])$chisq, error = function(e) 0)
}

# The statistic of the root split `left`, and the largest that any threshold has.
root_statistics <- function(rows, count, left) {
  features <- rows[setdiff(names(rows), c("time", "event"))]
  every <- lapply(features, function(x) {
    vapply(unique(x[count > 0]), function(cut) log_rank(rows, count, x <= cut), 0)
  })
  list(chosen = log_rank(rows, count, left), best = max(unlist(every)))
}

# Walks one of their trees beside ours, which `sides` gives as each row's node at each depth.
# Returns, for each node at which the two part ways, the gap between their statistics.
parting_gaps <- function(nodes, rows, count, sides) {
  at <- 0
  gaps <- numeric()
  walk <- function(inside, depth, together) {
    at <<- at + 1
    node <- nodes[at, ]
    theirs <- if (node$parmID > 0) rows[[node$parmID]] <= node$contPT else inside
    if (together && depth <= ncol(sides)) {
      ours <- sides[, depth] == sides[which(inside)[1], depth]
      together <- all((ours == theirs)[inside]) || all((ours != theirs)[inside])
      statistic <- function(left) log_rank(rows, count * inside, left)
      if (!together) gaps <<- c(gaps, abs(statistic(ours) - statistic(theirs)))
    }
    if (node$parmID > 0) {
      walk(inside & theirs, depth + 1, together)
      walk(inside & !theirs, depth + 1, together)
    }
  }
  walk(rep(TRUE, nrow(rows)), 1, TRUE)
  gaps
}

# Grows their forest on our in-bag counts. A tree that takes the other side of a tie is another
# tree from there on, so it is set aside and the rest are grown again.
same_forest <- function(rows, inbag, sides, queries, times, node_size) {
  trees <- seq_len(ncol(inbag))
  gaps <- 0
  while (length(trees)) {
    fit <- rfsrc(Surv(time, event) ~ ., rows, ntree = length(trees), mtry = ncol(rows) - 2,
      bootstrap = "by.user", samp = inbag[, trees, drop = FALSE], nsplit = 0, ntime = 0,
      nodesize = node_size, nodedepth = length(sides), splitrule = "logrank",
      perf.type = "none", seed = -1)
    nodes <- split(fit$forest$nativeArray, fit$forest$nativeArray$treeID)
    parted <- Map(function(tree, nodes) {
      parting_gaps(nodes, rows, inbag[, tree], sapply(sides, function(side) side[, tree]))
    }, trees, nodes)
    gaps <- c(gaps, unlist(parted))
    if (!length(unlist(parted))) break
    trees <- trees[lengths(parted) == 0]
  }
  if (!length(trees)) return(list(gaps = gaps, trees = trees))
  found <- predict(fit, rows[queries, fit$xvar.names, drop = FALSE], forest.wt = TRUE)
  steps <- findInterval(times, found$time.interest) + 1
  list(gaps = gaps, trees = trees - 1, weights = found$forest.wt,
       survival = cbind(1, found$survival)[, steps], hazard = cbind(0, found$chf)[, steps])
}

# A default forest's risk, and its survival at one time, for new rows.
default_forest <- function(package, train, test, at, seed) {
  # ranger takes a seed of 0 to mean any.
  if (package == "ranger") {
    fit <- ranger(Surv(time, event) ~ ., train, seed = seed + 1, oob.error = FALSE, verbose = FALSE)
    found <- predict(fit, test)
    grid <- found$unique.death.times
  } else {
    fit <- rfsrc(Surv(time, event) ~ ., train, seed = -seed - 1, perf.type = "none")
    found <- predict(fit, test[fit$xvar.names], seed = -1)
    grid <- found$time.interest
  }
  list(risk = rowSums(found$chf), survival = cbind(1, found$survival)[, findInterval(at, grid) + 1])
}

rfsrc_concordance <- function(rows) {
  list(concordance = 1 - get.cindex(rows$time, rows$event, rows$risk))
}
