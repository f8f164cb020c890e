# A sample with no clusters: the records of `uneven`, taken as drawn one by one within their strata.
source("designs.R")

uneven$fraction <- c(0.5, 0.1, 0.3, 0, 1, 0.25)[uneven$stratum]  # the fifth stratum is taken whole
uneven$region <- factor(uneven$region)
rows <- list()
for (finite in c(FALSE, TRUE)) {
  design <- svydesign(~1, strata = ~stratum, weights = ~w, fpc = if (finite) ~fraction, data = uneven)
  with_y <- restrict(design, list(), "y")
  both <- restrict(design, list(), c("y", "x"))
  means <- svyby(~y, ~region, with_y, svymean, covmat = TRUE)
  found <- list(
    count = SE(svytotal(~region, design)),
    total = SE(svyby(~y, ~region, with_y, svytotal)),
    mean = SE(means),
    ratio = SE(svyby(~y, ~region, both, svyratio, denominator = ~x)),
    percent = 100 * SE(svyby(~as.numeric(sex == "f"), ~region, design, svymean)),
    difference = SE(svycontrast(means, list(c(-1, 1, 0), c(-1, 0, 1)))),
    linear = SE(svyglm(y ~ x + region, both)),
    logistic = SE(svyglm(I(sex == "m") ~ y + region, with_y, family = quasibinomial(), epsilon = 1e-14)),
    independence = svychisq(~region + sex, design)$statistic
  )
  rows[[length(rows) + 1]] <- c(list(fpc = finite), lapply(found, function(values) I(as.numeric(values))))
}
write_rows(rows, "unclustered")
