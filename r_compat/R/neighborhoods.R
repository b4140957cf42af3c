# Neighborhoods, from the definitions: scaling, distances, kernels, and a forest's leaves.

spread_of <- function(x, weight) {
  share <- weight / sum(weight)
  if (length(unique(x)) == 1) return(0)
  if (is.character(x)) return(sqrt((1 - sum(tapply(share, x, sum)^2)) / 2))
  x <- x - min(x)
  sqrt(sum(share * (x - sum(share * x))^2))
}

cosine_distances <- function(tables, scales, centered) {
  coordinates <- function(features) {
    do.call(cbind, Map(function(values, known, levels, scale) {
      code <- function(v) {
        if (!length(levels)) return(cbind(v))
        if (length(levels) <= 2) cbind(v == levels[length(levels)]) + 0 else outer(v, levels, `==`) / sqrt(2)
      }
      center <- colSums(code(known) * tables$rows$weight) / sum(tables$rows$weight)
      sweep(code(values), 2, center * centered) * scale
    }, features, tables$x, tables$levels, scales))
  }
  direction <- function(m) m / pmax(sqrt(rowSums(m^2)), 1e-300)
  distances <- 1 - direction(coordinates(tables$queries)) %*% t(direction(coordinates(tables$x)))
  replace(distances, distances < 1e-14, 0)
}

# A matrix with a row for each query.
distances_of <- function(tables, method, emphasis = 1) {
  spreads <- vapply(tables$x, spread_of, 0, tables$rows$weight)
  scales <- emphasis * ifelse(spreads == 0, 0, if (method$scale) 1 / spreads else 1)
  if (method$metric == "cosine") return(cosine_distances(tables, scales, method$scale))
  gaps <- Map(function(query, x, scale) {
    scale * if (is.character(x)) outer(query, x, `!=`) else abs(outer(query, x, `-`))
  }, tables$queries, tables$x, scales)
  switch(method$metric,
    euclidean = sqrt(Reduce(`+`, lapply(gaps, `^`, 2))),
    manhattan = Reduce(`+`, gaps),
    chebyshev = Reduce(pmax, gaps)
  )
}

kernel_at <- function(u, method) {
  u[abs(u - 1) <= 1e-12] <- 1
  (u <= 1) * switch(method$kernel,
    box = 1, triangle = 1 - u, epanechnikov = 1 - u^2, gaussian = exp(-u^2 / (2 * method$sigma^2))
  )
}

# `drawn` says which rows survneighbors took. It only settles who wins a tie at the k-th distance.
nearest_weights <- function(distance, drawn, method) {
  reach <- sort(distance)[method$k]
  distance[abs(distance - reach) <= 1e-12 * reach] <- reach
  taken <- seq_along(distance) %in% order(distance, !drawn)[seq_len(method$k)]
  weight <- if (reach > 0) taken * kernel_at(distance / reach, method) else 0
  if (any(weight > 0)) weight else taken + 0
}

# Each training row is compared with a query by the log risks of the fit that left out its fold.
learned_distances <- function(tables, learned) {
  of_features <- distances_of(tables, list(metric = "euclidean", scale = TRUE), learned$weights)
  of_risks <- lapply(learned$risks, function(risk) {
    risk$weight * sweep(risk$queries[, learned$fold + 1, drop = FALSE], 2, risk$rows)
  })
  sqrt(Reduce(`+`, lapply(c(list(of_features), of_risks), `^`, 2)))
}

distance_weights <- function(tables, method, drawn, distances = distances_of(tables, method)) {
  weights <- if (length(method$k)) {
    drawn <- drawn[, tables$rows$position, drop = FALSE] > 0
    do.call(rbind, lapply(seq_len(tables$count), function(q) {
      nearest_weights(distances[q, ], drawn[q, ], method)
    }))
  } else {
    kernel_at(distances / method$h, method)
  }
  sweep(weights, 2, tables$rows$weight, `*`)
}

# A matrix of the training rows' weights in each tree, for one query.
leaf_weights <- function(tables, forest, query, in_bag) {
  at <- tables$rows$position
  weights <- sweep(forest$leaves[at, , drop = FALSE], 2, forest$query_leaves[query, ], `==`) * tables$rows$weight
  if (!in_bag) return(weights)
  weights <- weights * forest$inbag[at, , drop = FALSE]
  sweep(weights, 2, colSums(weights), `/`)
}

forest_weights <- function(tables, forest, in_bag) {
  do.call(rbind, lapply(seq_len(tables$count), function(q) rowMeans(leaf_weights(tables, forest, q, in_bag))))
}
