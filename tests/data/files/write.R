# Writes the files of this folder. Run it here, in a UTF-8 locale.
library(haven)

trial <- data.frame(
  time = c(1.5, 2.25, 3, 4),
  event = c(1L, 0L, NA, 1L),
  stage = factor(c("low", "high", NA, "mid"), levels = c("low", "mid", "high")),
  seen = as.Date(c("2020-01-31", NA, "1959-12-31", "2021-06-01")),
  code = c("038.9", "NA", NA, "K\u00f6ln")
)
saveRDS(trial, "trial.rds")
saveRDS(trial, "ascii.rds", ascii = TRUE, compress = FALSE)
save(trial, file = "trial.RData", compress = "xz")
first <- trial[1, ]
note <- "not a table"
save(trial, first, note, file = "two.RData", compress = "bzip2", version = 2)
write_dta(trial, "trial.dta")
write_sav(trial, "trial.sav")
write_sav(trial, "trial.zsav", compress = "zsav")
write_xpt(trial, "trial.xpt", version = 5)
write_sas(trial, "trial.sas7bdat")

classes <- data.frame(
  flag = c(TRUE, NA, FALSE),
  moment = as.POSIXct(c("2020-01-01 10:00", NA, "2020-07-01 11:00"), tz = "Europe/Berlin"),
  span = as.difftime(c(1, NA, 2.5), units = "weeks"),
  count = 1:3,
  town = iconv(c("K\u00f6ln", "", NA), "UTF-8", "latin1"),
  group = addNA(factor(c("x", NA, "y"))),
  row.names = c("ann", "bob", "cy")
)
classes$answer <- labelled_spss(c(2, 1, 9), c(yes = 1, no = 2), na_values = 9)
classes$y <- survival::Surv(c(5, 6, 7), c(1, 0, 1))
classes$scaled <- scale(1:3)
classes$nested <- list(1, "a", NULL)
saveRDS(classes, "classes.rds")
saveRDS(1:2e9, "sequence.rds")

write_sav(data.frame(
  answer = labelled_spss(c(2, 1, 9), c(yes = 1, no = 2, refused = 9), na_values = 9),
  age = labelled(c(50, 999, 61.5), c(unknown = 999)),
  site = labelled(c(1, 2, 3), c(other = 1, other = 2, lung = 3)),
  sex = labelled(c("m", "f", ""), c(male = "m", female = "f")),
  span = hms::hms(hours = c(1, 30, NA))
), "labels.sav")
write_dta(data.frame(
  answer = labelled(c(2, 1, tagged_na("a")), c(yes = 1, no = 2, refused = tagged_na("a")))
), "tagged.dta")

numbers <- c(1, NA, 1e5, 123456.7, 1e-4, 0.00012, 1 / 3, NaN, -Inf, 1e15, 0.1 + 0.2)
deferred <- data.frame(row = seq_along(numbers))
deferred$real <- as.character(numbers)
deferred$whole <- as.character(c(100000L, NA, -3:5))
saveRDS(deferred, "deferred.rds")

Sys.setenv(TZ = "Europe/Berlin")
saveRDS(data.frame(left = as.POSIXct(c("2023-07-01", "2023-12-01", NA))), "no_zone.rds")
