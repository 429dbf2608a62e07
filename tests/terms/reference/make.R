# Writes r.json: fits by lme4, with lmerTest's df, and by mgcv. Run from this folder: Rscript make.R
# The data are the package's own, from datasets/, and the tests derive the same columns.
suppressMessages({library(lmerTest); library(mgcv)})
load_set <- function(file) read.csv(file.path("../../../datasets", file))
wheat <- load_set("wheat.csv")
wheat$strip <- (wheat$col - 1) %/% 5
wheat$band <- (wheat$row - 1) %/% 4
patchy <- wheat[(wheat$row * 7 + wheat$col^2) %% 5 != 0, ]
elnino <- load_set("elnino.csv")
air <- load_set("air_stations.csv")
daily <- load_set("air_daily.csv.gz")
daily <- daily[seq(1, nrow(daily), by = 25), ]
daily <- daily[!is.na(daily$o3), ]
daily$dryness <- daily$temp - daily$rh / 7.3 + daily$blh / 911

numbers <- function(x) paste0("[", paste(sprintf("%.10g", x), collapse = ", "), "]")
object <- function(x) paste0("{", paste(sprintf('"%s": %s', names(x), unlist(x)), collapse = ",\n "), "}")
text <- function(x) sprintf('"%s"', x)

mixed <- function(formula, data, reml = TRUE) {
  control <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-12))
  fit <- do.call(lmer, list(as.formula(formula), get(data), REML = reml, control = control))
  by_ml <- lme4::lmer(as.formula(formula), get(data), REML = FALSE, control = control)
  sds <- sapply(VarCorr(fit), attr, "stddev")
  object(list(
    formula = text(formula), data = text(data), reml = tolower(reml),
    params = numbers(fixef(fit)), bse = numbers(sqrt(diag(vcov(fit)))), sigma = numbers(sigma(fit)),
    sd = numbers(sort(sds)), llf = numbers(logLik(by_ml)), fitted = numbers(head(fitted(fit), 30)),
    df = numbers(summary(fit)$coefficients[, "df"]),
    effects = numbers(sort(unlist(ranef(fit))))
  ))
}

smooth <- function(formula, data, variable, ours = formula, knots = NULL) {
  frame <- get(data)
  fit <- gam(as.formula(formula), data = frame, method = "REML", knots = knots)
  grid <- frame[rep(1, 100), ]
  grid[[variable]] <- seq(min(frame[[variable]]), max(frame[[variable]]), length.out = 100)
  term <- sprintf("s(%s)", variable)
  found <- predict(fit, grid[seq(1, 100, by = 3), ], type = "terms", se.fit = TRUE)
  object(list(
    formula = text(ours), data = text(data), term = text(term), sigma = numbers(sqrt(fit$sig2)),
    edf = numbers(summary(fit)$s.table[term, "edf"]),
    estimate = numbers(found$fit[, term]), std_error = numbers(found$se.fit[, term])
  ))
}

listed <- function(...) paste0("[\n", paste(c(...), collapse = ",\n"), "]")
writeLines(object(list(
  versions = text(paste("lme4", packageVersion("lme4"), "and mgcv", packageVersion("mgcv"))),
  lme4 = listed(
    mixed("yield ~ row + (1|col)", "wheat"),
    mixed("yield ~ (1|row) + (1|col)", "patchy"),
    mixed("yield ~ row + (1|strip/band)", "patchy"),
    mixed("yield ~ col + (1|strip/col) + (1|row)", "patchy"),
    mixed("yield ~ (1|row) + (1|col)", "patchy", reml = FALSE),
    mixed("sst ~ year + (1|year) + (1|month)", "elnino")
  ),
  mgcv = listed(
    smooth("no2 ~ s(blh)", "air", "blh"),
    smooth("o3 ~ lat + s(temp) + s(wind)", "air", "wind"),
    smooth("yield ~ s(col, k=15) + s(row)", "wheat", "col"),
    smooth("sst ~ s(year) + s(month, bs='cc')", "elnino", "month"),
    smooth(
      "sst ~ s(month, bs='cc', k=8)", "elnino", "month",
      ours = "sst ~ s(month, bs='cc', k=8, period=12)", knots = list(month = c(1, 13))
    ),
    smooth("o3 ~ s(dryness)", "daily", "dryness"),
    smooth("o3 ~ s(blh)", "daily", "blh")
  )
)), "r.json")
