# Writes answers.csv, from this folder: Rscript answer.R. The one kept here is from R 4.5.3.
library(splines)
d <- read.csv("covariates.csv")
d$kind <- factor(d$kind, levels = c(3, 1, 2))
rows <- lapply(readLines("formulas.txt"), function(formula) {
  m <- model.matrix(as.formula(paste("~", formula)), d)
  factors <- qr(m)
  data.frame(
    formula,
    rank = factors$rank,
    residual = signif(sum(qr.resid(factors, d$probe)^2), 12),
    columns = paste(signif(drop(d$probe %*% m), 12), collapse = " ")
  )
})
write.csv(do.call(rbind, rows), "answers.csv", row.names = FALSE)
