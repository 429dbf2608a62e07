# Writes r_reference.json: R's own model matrices. Run from this folder: Rscript r_reference.R
library(splines)
i <- 1:12
d <- data.frame(x = (i * 7) %% 13 + i / 10, z = sin(i), g = c("b", "a", "c"), h = rep(c("u", "v"), each = 6), k = i %/% 5)
new <- data.frame(x = c(0.5, 6, 14), z = c(0.1, -0.3, 2), g = c("c", "a", "a"), h = "v", k = c(2, 0, 1))
formulas <- c(
  "x * g", "g / x", "g * h", "0 + g + h", "x:g", "(x + z + h)^2 - x:z", "z + x %in% h", "g - 1 + z",
  "poly(x, 3)", "poly(x, 2, raw = TRUE)", "scale(x) + scale(z, center = FALSE)", "bs(x, df = 5)",
  "bs(x, knots = c(4, 8), degree = 2)", "ns(x, df = 3)", "C(factor(g), contr.sum)",
  "C(factor(g), contr.helmert)", "C(factor(g), contr.poly)", "relevel(factor(g), ref = 'c')",
  "I(-x^2 + 2^-1 * z) + I(2^z^2) + I(x %% 3) + I(x %/% 2)", "I(x > 5 & !z > 0 | g == 'a')",
  "log(x, 2) + ifelse(g %in% c('a', 'b'), pmax(z, 0), sqrt(x))",
  "factor(k, levels = c('2', '1', '0'))", "C(factor(k), contr.poly, 1)", "C(factor(g), contr.sum(3))",
  "C(factor(g), contr.helmert, how.many = 1)", "C(factor(k), contr.treatment(3, base = 2))",
  "factor(k, labels = c('z', 'y', 'x'))", "factor(g, levels = c('c', 'b', 'a'), labels = c('hi', 'lo', 'lo'))",
  "as.integer(x)", "ns(x, df = 1)", "cut(x, c(-Inf, 3.6, 8, Inf))", "cut(k, 0:2, right = FALSE, include.lowest = TRUE)",
  "cut(x, seq(0, 15, by = 5), labels = FALSE)", "cut(x, seq(0, 15, 5), labels = c('lo', 'mid', 'hi'))",
  "interaction(g, h)", "ordered(k)", "factor(g, ordered = TRUE)", "as.character(k * 5)", "relevel(factor(g), ref = 2)",
  "qlogis(x / 15) + plogis(z) + qnorm(x / 15) + pnorm(z)", "splines::bs(x, df = 4)"
)
rows <- function(m) paste0("[", paste0("[", apply(m, 1, function(r) paste(sprintf("%.13g", r), collapse = ",")), "]", collapse = ","), "]")
entry <- function(f) {
  frame <- model.frame(as.formula(paste("~", f)), d)
  trained <- terms(frame)
  both <- suppressWarnings(model.frame(trained, rbind(d, new)))
  sprintf('"%s": %s', f, rows(model.matrix(trained, both)))
}
writeLines(c("{", paste(sapply(formulas, entry), collapse = ",\n"), "}"), "r_reference.json")
