# Against survival and riskRegression, as their users call them.
if (!nzchar(Sys.getenv("RETICULATE_PYTHON"))) quit()
library(survival)
library(survneighbors)
options(warn = 2)

same <- function(ours, theirs, tolerance = 1e-6) {
  stopifnot(length(ours) == length(theirs), max(abs(ours - theirs)) < tolerance)
}
says <- function(code, pattern, class = "survneighbors_error") {
  found <- tryCatch(code, condition = identity)
  stopifnot(inherits(found, class), grepl(pattern, conditionMessage(found)))
}
of_coxph <- function(fit, rows, times) {
  t(vapply(seq_len(nrow(rows)), function(at) summary(survfit(fit, rows[at, ]), times)$surv, times))
}

# Factors, functions, strata, interactions and weights
deaths <- transform(subset(colon, etype == 2), w = 1 + id %% 3 / 2, sex = c("f", "m")[sex + 1])
formula <- Surv(time, status) ~ rx * scale(age) + log(extent) + I(surg > 0) + strata(sex)
fit <- survneighbors(formula, deaths, "cox", weights = w)
new <- droplevels(deaths[c(1, 2, 9), ])
times <- c(500, 1500)
same(predict(fit, new, times), of_coxph(coxph(formula, deaths, weights = w), deaths[c(1, 2, 9), ], times))
same(predict(fit, new[1, ], c(1500, 500, 1500), "risk"), 1 - predict(fit, new, times)[1, c(2, 1, 2)])
same(predict(fit, new, within = 1000, given = 500), exp(diff(t(log(predict(fit, new, times)))))[1, ])
stopifnot(any(grepl("rx=Lev\\+5FU", capture.output(print(fit)))))

# Start/stop rows
formula <- Surv(start, stop, event) ~ age + transplant
fit <- survneighbors(formula, heart, "cox", id = id)
same(predict(fit, heart[1:4, ], c(50, 300)), of_coxph(coxph(formula, heart), heart[1:4, ], c(50, 300)))

same(coef(fit), coef(coxph(formula, heart)))

# With every row as a neighbor, causes give Aalen-Johansen's curves.
mgus <- transform(mgus2, end = factor(ifelse(pstat == 1, 1, 2 * death), 0:2, c("none", "pcm", "dead")))
fit <- survneighbors(Surv(ptime, end) ~ age + hgb, mgus, "knn", k = nrow(mgus))
states <- summary(survfit(Surv(ptime, end) ~ 1, mgus), 120)$pstate
same(c(predict(fit, mgus[1, ], 120), predict(fit, mgus[1, ], 120, cause = "pcm"), predict(fit, mgus[1, ], 120, cause = 2)), states)
says(predict(fit, mgus[1, ], 120, cause = "none"), "one of: pcm, dead")

# Neighbors count rows from 1, and NA is no number.
fit <- survneighbors(Surv(time, status) ~ age + meal.cal, lung, "knn", k = 20)
found <- neighbors(fit, lung[3, ], with_rows = TRUE)
stopifnot(found$row == 1, 3 %in% found$neighbor, identical(found$meal.cal, lung$meal.cal[found$neighbor]))
same(predict(fit, lung[3, ], 300), summary(survfit(Surv(time, status) ~ 1, lung[found$neighbor, ]), 300)$surv)

# Saving
path <- tempfile()
saveRDS(fit, path)
same(predict(readRDS(path), lung, 300), predict(fit, lung, 300))
same(predict(load_model(save_model(fit, path)), lung, 300), predict(fit, lung, 300))
handed <- local({
  rows <- transform(deaths, secret = "a patient's name")
  without_rows(survneighbors(Surv(time, status) ~ log(age), rows, "cox"))
})
stopifnot(!length(grepRaw("patient's name", serialize(handed, NULL))))
says(save_model(handed, path), "needs columns named log\\(age\\)", "survneighbors_warning")

shift <- 0
local({
  shift <- 50
  fit <- survneighbors(Surv(time, status) ~ I(age - shift), deaths, "cox")
  same(predict(without_rows(fit), deaths, 900), predict(fit, deaths, 900), 0.01)
  own <- function(x) x / 2
  says(without_rows(survneighbors(Surv(time, status) ~ own(age), deaths, "cox")), "local function own")
})

# Refusals and warnings
for (term in c("offset(age)", "tt(age)", "frailty(inst)", "(1 | inst)", "poly(age, 2)", "age:sex")) {
  says(survneighbors(reformulate(c("ph.ecog", term), "Surv(time, status)"), lung, "cox"), "not supported")
}
says(survneighbors(Surv(time, status) ~ age + survival::strata(sex), lung), "only for")
says(survneighbors(Surv(time, status == 2, type = "left") ~ age, lung), "not supported")
says(survneighbors(Surv(time, status) ~ age, lung, "knn", kk = 3), "takes no 'kk'")
says(survneighbors(Surv(time, status) ~ ., lung, missing = "error"), "have missing values")
says(survneighbors(Surv(time, status) ~ log(lung$age), lung), "neither a column nor a constant")
says(survneighbors(Surv(time, status) ~ sex + strata(sex), lung, "cox"), "Leave one out")
says(predict(fit, lung["age"], 300), "lacks the column meal.cal")
says(predict(fit, lung, 5000), "held flat", "survneighbors_warning")

# Cross-validation in R gives a Cox model of ours the scores of coxph's.
if (requireNamespace("riskRegression", quietly = TRUE)) {
  options(warn = 0)
  rows <- deaths[c("time", "status", "rx", "age", "node4")]
  chosen <- "cox"
  models <- list(
    ours = survneighbors(Surv(time, status) ~ ., rows, chosen),
    theirs = coxph(Surv(time, status) ~ rx + age + node4, rows, x = TRUE)
  )
  scores <- riskRegression::Score(
    models, Surv(time, status) ~ 1, rows,
    times = 1500, metrics = "brier", split.method = "cv5", null.model = FALSE, progress.bar = NULL
  )
  same(scores$Brier$score$Brier[1], scores$Brier$score$Brier[2])

  fit <- survneighbors(Surv(ptime, end) ~ age + sex, mgus, "cox")
  Hist <- prodlim::Hist
  brier <- function(model) {
    riskRegression::Score(
      list(model), Hist(ptime, end, cens.code = "none") ~ 1, mgus,
      times = 120, cause = "dead", null.model = FALSE
    )$Brier$score$Brier
  }
  same(brier(fit), brier(predict(fit, mgus, 120, cause = "dead")))
}
