# Times one R forest. Arguments: the package, a folder of CSV files, and the threads.
arguments <- commandArgs(TRUE)
path <- function(name) file.path(arguments[2], name)
threads <- as.integer(arguments[3])
train <- read.csv(path("train.csv"))
test <- read.csv(path("test.csv"))
times <- read.csv(path("times.csv"))$time
options(rf.cores = threads)
library(survival)
invisible(loadNamespace(arguments[1]))

elapsed <- system.time({
  if (arguments[1] == "ranger") {
    fit <- ranger::ranger(Surv(time, event) ~ ., train, num.trees = 100, mtry = 4,
      min.node.size = 30, oob.error = FALSE, num.threads = threads, verbose = FALSE)
    predicted <- predict(fit, test, num.threads = threads)
    grid <- predicted$unique.death.times
  } else {
    fit <- randomForestSRC::rfsrc(Surv(time, event) ~ ., train, ntree = 100, mtry = 4,
      nodesize = 15, samptype = "swr", perf.type = "none")
    predicted <- predict(fit, test, perf.type = "none")
    grid <- predicted$time.interest
  }
  survival <- cbind(1, predicted$survival)[, findInterval(times, grid) + 1]
})[[3]]
writeBin(c(elapsed, t(survival)), path("result"))
