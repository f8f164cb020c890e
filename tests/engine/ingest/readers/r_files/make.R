# Writes the files beside it: Rscript make.R, in this folder, with haven, tibble, data.table and bit64.
library(haven)
people <- tibble::tibble(
  id = 1:4,
  long = bit64::as.integer64(c("9007199254740993", "-1", NA, "0")),
  health = factor(c("Poor", "Good", NA, "Très bon"), levels = c("Très bon", "Good", "Fair", "Poor"), ordered = TRUE),
  year = factor(c(2016, 2015, 2016, NA)),
  sex = labelled(c(1, 2, tagged_na("a"), tagged_na("z")), c(Male = 1, Female = 2, Refused = tagged_na("a")), "Sex"),
  income = labelled_spss(c(10.5, -9, 998, NA), c(Refused = -9), na_values = -9, na_range = c(990, Inf)),
  state = labelled(c("WA", "NA", NA, "WA"), c(Washington = "WA")),
  owns = c(TRUE, FALSE, NA, TRUE),
  day = as.Date(c("2024-02-29", NA, "1969-12-31", "2024-02-29")),
  moment = as.POSIXct("2024-02-29 22:30:00", tz = "America/New_York"),
  town = c("Köln", iconv("Orléans", "UTF-8", "latin1"), "", NA),
  deferred = as.character(c(10L, NA, 100000L, 7L)),
  sorted = sort(c(4.5, 3, 2, 1)),
  nested = list(1, 2:3, as.raw(1), "x")
)
saveRDS(people, "plain.rds", compress = FALSE)
save(people, file = "xz.rda", compress = "xz")
save(people, file = "version2.RData", compress = "bzip2", version = 2)

adults <- data.table::data.table(id = paste0("p", 1:2500), day = data.table::as.IDate("2020-01-02"), w = 1:2500 / 2)
children <- data.frame(age = c(3L, NA), seen = c(NA, TRUE), row.names = c("a", "b"))
attr(children, "variable.labels") <- c(age = "Age in years")
waves <- list(first = children)
model <- compiler::cmpfun(function(x) x + 1)
save(adults, children, waves, model, file = "several.rda", compress = "xz")
save(children, file = "ascii.rda", ascii = TRUE)
counts <- matrix(1:4, 2)
save(counts, file = "no_frame.rda")
