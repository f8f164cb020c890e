# The designs and domains that every golden script shares. samples.py has the same designs as manifests.
suppressPackageStartupMessages(library(survey))

read_sample <- function(name) {
  data <- read.csv(paste0(name, ".csv"), na.strings = "")
  data$one <- 1
  data$cluster <- paste(data$stratum, data$psu)
  data[data$w > 0, ]
}
pairs <- read_sample("pairs")
uneven <- read_sample("uneven")

supplied <- function(data, prefix, ..., mse = TRUE) {
  weights <- data[grep(paste0("^", prefix, "_[0-9]+$"), names(data))]
  svrepdesign(data = data, weights = ~w, repweights = weights, combined.weights = TRUE, mse = mse, ...)
}
stratified <- function(data) svydesign(~cluster, strata = ~stratum, weights = ~w, data = data)
sizes <- tapply(uneven$psu, uneven$stratum, max)

# Degrees of freedom of a domain's records. R's own, the rank of the replicate weights, is another rule.
strata_df <- function(data) length(unique(data$stratum))
stratified_df <- function(data) length(unique(data$cluster)) - strata_df(data)
clusters_df <- function(data) length(unique(data$cluster)) - 1
spanned_df <- function(prefix) function(data) {
  moves <- as.matrix(data[grep(paste0("^", prefix, "_[0-9]+$"), names(data))]) / data$w - 1
  patterns <- unique(round(moves, 2))
  min(sum(svd(moves)$d > 0.01), nrow(patterns) - 1, ncol(moves) - 1)
}

case <- function(design, df) list(design = design, df = df)
cases <- list(
  "jk1" = case(supplied(uneven, "jk1", type = "JK1", scale = 18 / 19), clusters_df),
  # survey warns that JK2 needs no scale even when it is given none.
  "jk2" = case(suppressWarnings(supplied(pairs, "jk2", type = "JK2")), strata_df),
  "jkn" = case(supplied(uneven, "jkn", type = "JKn", scale = 1, rscales = rep(1 - 1 / sizes, sizes)), stratified_df),
  "brr" = case(supplied(pairs, "brr", type = "BRR"), strata_df),
  "fay" = case(supplied(pairs, "fay", type = "Fay", rho = 0.3), strata_df),
  "sdr" = case(supplied(pairs, "sdr", type = "successive-difference"), spanned_df("sdr")),
  # survey divides a bootstrap's sum of squares by R - 1 unless it is told otherwise.
  "bootstrap" = case(supplied(uneven, "boot", type = "bootstrap", scale = 1 / 24), spanned_df("boot")),
  "bootstrap-centred" = case(
    supplied(uneven, "boot", type = "bootstrap", scale = 1 / 24, mse = FALSE), spanned_df("boot")
  ),
  "jk1-built" = case(
    as.svrepdesign(svydesign(~cluster, weights = ~w, data = uneven), type = "JK1", mse = TRUE), clusters_df
  ),
  "jkn-built" = case(as.svrepdesign(stratified(uneven), type = "JKn", mse = TRUE), stratified_df),
  "taylor" = case(stratified(uneven), stratified_df),
  "taylor-pairs" = case(stratified(pairs), stratified_df)
)

domains <- list(all = list(), women = list(sex = "f"), local = list(group = "local"),
                men_in_region_3 = list(region = "3", sex = "m"))

# The part of a design that lies in a domain and has all the needed values.
restrict <- function(design, domain, needed) {
  data <- design$variables
  keep <- complete.cases(data[c("one", needed)])
  for (name in names(domain)) keep <- keep & data[[name]] == domain[[name]]
  design[keep, ]
}

# One row to a line, so that a change shows plainly in a diff.
write_rows <- function(rows, name) {
  lines <- vapply(rows, function(row) jsonlite::toJSON(row, auto_unbox = TRUE, digits = I(12)), "")
  head <- sprintf('{"survey": "%s", "rows": [', packageVersion("survey"))
  writeLines(c(head, paste(lines, collapse = ",\n"), "]}"), paste0(name, ".json"))
}
