# Makes lme_reference.json: Rscript tests/covariance/lme_reference.R
library(nlme)
set.seed(16)
units <- 40
id <- rep(seq_len(units), sample(1:6, units, replace = TRUE))
t <- round(runif(length(id), 0, 10), 2)
g <- id %% 2
x <- round(rnorm(length(id)), 2)
level <- rnorm(units, 0, 1.5)
slope <- 0.1 * level + rnorm(units, 0, 0.3)
y <- round(2 + 0.4 * t + g - 0.5 * x + level[id] + slope[id] * t + rnorm(length(id), 0, 0.6), 3)
data <- data.frame(id, t, g, x, y)
control <- lmeControl(msTol = 1e-14, tolerance = 1e-12, niterEM = 2000, msMaxIter = 500)
fit <- lme(y ~ t + g + x, data, random = ~ t | id, method = "ML", control = control)
found <- c(as.list(data), list(
  llf = logLik(fit), aic = AIC(fit), beta = fixef(fit), errors = summary(fit)$tTable[, 2],
  noise = fit$sigma^2, psi = getVarCov(fit), fitted = fitted(fit)
))
line <- function(name) {
  sprintf('"%s": [%s]', name, paste(sprintf("%.12g", found[[name]]), collapse = ", "))
}
lines <- paste(sapply(names(found), line), collapse = ",\n")
writeLines(c("{", lines, "}"), "tests/covariance/lme_reference.json")
