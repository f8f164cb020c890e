# Interactions, and predictive margins with their differences.
source("designs.R")

rows <- list()
plain <- function(x) I(as.numeric(x))
tight <- glm.control(epsilon = 1e-14, maxit = 100)
models <- list(
  categories = list(formula = y ~ x + sex * answer, family = gaussian(), tested = ~sex:answer),
  slopes = list(formula = y ~ sex * x, family = gaussian(), tested = ~sex:x),
  measures = list(formula = I(answer == "yes") ~ sex + y * x, family = quasibinomial(), tested = ~y:x),
  logistic = list(formula = I(answer == "yes") ~ sex * y, family = quasibinomial(), tested = ~sex:y)
)

margins <- function(w, data, model) {
  data$weight <- w / mean(w)
  fit <- glm(model$formula, model$family, data, weights = weight, control = tight)
  at <- vapply(c("f", "m"), function(s) weighted.mean(predict(fit, transform(data, sex = s), type = "response"), w), 0)
  c(at, at[2] - at[1]) * if (model$family$family == "gaussian") 1 else 100
}

# Each PSU's total of linearized values is the derivative of the margins in a factor on its weights.
linearized_se <- function(part, model) {
  data <- part$variables
  z <- matrix(0, nrow(data), 3)
  for (cluster in unique(data$cluster)) {
    own <- data$cluster == cluster
    moved <- function(by) margins(data$w * (1 + by * own), data, model)
    z[which(own)[1], ] <- (moved(1e-4) - moved(-1e-4)) / 2e-4
  }
  SE(svytotal(z / data$w, part))
}

for (name in c("jk1", "jk2", "fay", "jkn-built", "taylor", "taylor-pairs")) for (kind in names(models)) {
  model <- models[[kind]]
  part <- restrict(cases[[name]]$design, list(), all.vars(model$formula))
  fit <- svyglm(model$formula, part, family = model$family, control = tight)
  wald <- regTermTest(fit, model$tested, df = Inf, method = "Wald")
  se <- if (inherits(part, "svyrep.design")) SE(withReplicates(part, function(w, data) margins(w, data, model))) else
    linearized_se(part, model)
  rows[[length(rows) + 1]] <- list(
    design = name, model = kind, estimate = plain(coef(fit)), se = plain(SE(fit)), wald = as.numeric(wald$chisq),
    margins = plain(margins(part$variables$w, part$variables, model)), margin_se = plain(se)
  )
}
write_rows(rows, "models")
