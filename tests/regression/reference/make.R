# Writes r.json: R's results on the shipped data. Run from the project's root:
#   Rscript tests/regression/reference/make.R
suppressMessages({library(spatialreg); library(spdep); library(jsonlite)})

columbus <- read.csv("datasets/columbus.csv")
xy <- as.matrix(columbus[c("x", "y")])
nearest <- knn2nb(knearneigh(xy, 4))
band <- dnearneigh(xy, 0, 3)  # leaves islands
inverse <- lapply(nbdists(nearest, xy), function(d) 1 / d)

# A lattice too large for the dense methods, with data that the tests can compute too.
side <- 40
i <- seq_len(side^2)
lattice <- data.frame(a = sin(i^2), b = cos(7 * i))
lattice$y <- lattice$a + sin(i %/% side / 3) + cos(i %% side / 4) + sin(i^3 %% 1009)
scattered <- cbind(i %/% side + 0.4 * sin(5 * i), i %% side + 0.4 * cos(11 * i))

case <- function(formula, data, listw, links = TRUE) {
  both <- lapply(list(lag = lagsarlm, error = errorsarlm), function(fit) {
    fit(formula, data, listw, zero.policy = TRUE, control = list(tol.opt = 1e-12))
  })
  figures <- function(f) list(
    spatial = unname(c(f$rho, f$lambda)), spatial_se = unname(c(f$rho.se, f$lambda.se)),
    params = unname(f$coefficients), bse = unname(f$rest.se), llf = as.numeric(f$LL),
    sigma2 = f$s2, lr = as.numeric(LR1.Sarlm(f)$statistic))
  # The definition, since impacts() takes the total for granted under row-standardised weights.
  w <- listw2mat(listw)
  multiplier <- solve(diag(nrow(w)) - both$lag$rho * w)
  slopes <- unname(both$lag$coefficients[-1])
  ols <- lm(formula, data)
  moran <- lm.morantest(ols, listw, zero.policy = TRUE)
  tests <- lm.LMtests(ols, listw, zero.policy = TRUE, test = c("LMlag", "LMerr", "RLMlag", "RLMerr"))
  pairs <- listw2sn(listw)
  list(
    links = if (links) list(from = pairs$from - 1, to = pairs$to - 1, weight = pairs$weights),
    lag = figures(both$lag), error = figures(both$error), areal = areal(formula, data, listw),
    direct = slopes * mean(diag(multiplier)), total = slopes * mean(rowSums(multiplier)),
    moran = unname(moran$estimate[1]), moran_z = as.numeric(moran$statistic),
    lm = unname(sapply(tests, function(t) as.numeric(t$statistic))))
}

# The areal models. Terms are lagged by hand, since Durbin = TRUE also lags the intercept under
# weights that are not row-standardised. Impacts follow their definition, with the delta method on
# R's covariance in place of its simulation.
areal <- function(formula, data, listw) {
  terms <- all.vars(formula)[-1]
  for (term in terms) data[[paste0("lag_", term)]] <- lag.listw(listw, data[[term]], TRUE)
  durbin <- update(formula, paste(". ~ . +", paste0("lag_", terms, collapse = " + ")))
  data$size <- 1 + seq_len(nrow(data)) %% 4
  exact <- list(tol.opt = 1e-12)
  tight <- list(opt_control = list(rel.tol = 1e-15, x.tol = 1e-12, sing.tol = 1e-20))
  fits <- list(
    durbin = lagsarlm(durbin, data, listw, zero.policy = TRUE, control = exact),
    durbin_error = errorsarlm(durbin, data, listw, zero.policy = TRUE, control = exact),
    sarar = sacsarlm(formula, data, listw, zero.policy = TRUE, control = tight),
    weighted = do.call(errorsarlm, list(formula, data, listw, weights = data$size,
                                        zero.policy = TRUE, control = exact)))
  w <- listw2mat(listw)
  impacts <- function(b, cov) {
    figures <- function(b) {
      rho <- if ("rho" %in% names(b)) b[["rho"]] else 0
      multiplier <- solve(diag(nrow(w)) - rho * w)
      lags <- ifelse(is.na(b[paste0("lag_", terms)]), 0, b[paste0("lag_", terms)])
      direct <- b[terms] * mean(diag(multiplier)) + lags * mean(rowSums(multiplier * t(w)))
      total <- b[terms] * mean(rowSums(multiplier)) + lags * mean(multiplier %*% rowSums(w))
      unname(c(direct, total - direct, total))
    }
    slopes <- sapply(names(b), function(name) {
      step <- 1e-6 * (names(b) == name)
      (figures(b + step) - figures(b - step)) / 2e-6
    })
    c(figures(b), sqrt(diag(slopes %*% cov[names(b), names(b)] %*% t(slopes))))
  }
  found <- lapply(fits, function(f) {
    b <- c(f$coefficients[-1], f$rho)
    cov <- f$resvar
    if (is.null(f$rho)) {
      cov <- cov[-(1:2), -(1:2)]
      dimnames(cov) <- list(names(f$coefficients), names(f$coefficients))
    }
    list(spatial = unname(c(f$rho, f$lambda)), spatial_se = unname(c(f$rho.se, f$lambda.se)),
         params = unname(f$coefficients), bse = unname(f$rest.se), llf = as.numeric(f$LL),
         lr = as.numeric(LR1.Sarlm(f)$statistic), impacts = impacts(b, cov),
         breusch_pagan = unname(bptest.Sarlm(f)$statistic), given_lag = f$LMtest)
  })
  slx <- lm(durbin, data)
  found$slx <- list(params = unname(coef(slx)), bse = unname(sqrt(diag(vcov(slx)))),
                    llf = as.numeric(logLik(slx)), impacts = impacts(coef(slx)[-1], vcov(slx)),
                    breusch_pagan = unname(lmtest::bptest(slx)$statistic))
  found$durbin$against_error <- as.numeric(LR.Sarlm(
    fits$durbin, errorsarlm(formula, data, listw, zero.policy = TRUE, control = exact))$statistic)
  found
}

crime <- crime ~ inc + hoval
listw <- function(nb, ...) nb2listw(nb, ..., zero.policy = TRUE)
cases <- suppressWarnings(list(
  nearest = case(crime, columbus, listw(nearest)),
  binary = case(crime, columbus, listw(make.sym.nb(nearest), style = "B")),
  asymmetric = case(crime, columbus, listw(nearest, glist = inverse, style = "B")),
  islands = case(crime, columbus, listw(band)),
  binary_islands = case(crime, columbus, listw(band, style = "B")),
  large = case(y ~ a + b, lattice, listw(knn2nb(knearneigh(scattered, 5))), links = FALSE)))
versions <- sapply(c("spatialreg", "spdep"), function(p) as.character(packageVersion(p)))
write_json(list(versions = as.list(versions), cases = cases),
           "tests/regression/reference/r.json", digits = 12, auto_unbox = TRUE)
