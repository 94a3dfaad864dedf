# TMB as its users run it: tape, nlminb (with the exact Hessian where there is one), and the standard errors.
# Writes the coefficients and the log-likelihood, and prints the seconds for the best of three, less compiling.
# Its argument is 1 for a random intercept, or 0.
suppressMessages(library(TMB))
if (!file.exists(dynlib("sites"))) compile("sites.cpp", flags = "-O3 -march=native")
dyn.load(dynlib("sites"))
is_random <- commandArgs(TRUE) == "1"
table <- matrix(readBin("sites.bin", "double", file.size("sites.bin") / 8), ncol = 7, byrow = TRUE)
data <- list(y = table[, 1:3], X = cbind(1, table[, 4:6]), V = cbind(1, table[, 7]))
start <- list(
  beta = c(log(mean(rowSums(data$y))), 0, 0, 0), alpha = c(0, 0),
  log_sd = rep(log(0.5), is_random), u = numeric(nrow(table) * is_random)
)

estimate <- function() {
  tape <- MakeADFun(data, start, random = if (is_random) "u", DLL = "sites", silent = TRUE)
  best <- nlminb(tape$par, tape$fn, tape$gr, if (!is_random) tape$he)
  if (is_random) sdreport(tape, best$par) else solve(tape$he(best$par))
  c(best$par[1:6], -best$objective)
}

seconds <- replicate(3, system.time(writeBin(as.double(estimate()), "estimates.bin"))[["elapsed"]])
cat("\n", min(seconds), "\n")
