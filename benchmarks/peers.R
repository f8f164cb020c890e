# Times R survey on the columns that peers.py wrote, and prints the seconds, then each group's mean and SE.
suppressMessages(library(survey))
arguments <- commandArgs(trailingOnly = TRUE)
rows <- as.integer(arguments[2])
columns <- matrix(readBin(arguments[1], "double", rows * 83), rows)
records <- data.frame(state = factor(columns[, 1]), y = columns[, 2])
design <- svrepdesign(
  data = records, weights = columns[, 3], repweights = columns[, -(1:3)],
  type = "successive-difference", mse = TRUE, combined.weights = TRUE
)
seconds <- system.time(result <- svyby(~y, ~state, design, svymean))[["elapsed"]]
cat(as.character(packageVersion("survey")), seconds, sprintf("%.17g", rbind(coef(result), SE(result))))
