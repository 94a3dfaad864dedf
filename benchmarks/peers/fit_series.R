# Fits each series of series.bin on one tape, with the errors of its parameters. Prints the seconds for each.
suppressMessages(library(TMB))
if (!file.exists(dynlib("series"))) compile("series.cpp", "-O3 -march=native")
dyn.load(dynlib("series"))
n <- as.integer(commandArgs(TRUE)[1])
columns <- matrix(readBin("series.bin", "double", file.size("series.bin") / 8), n)
truth <- list(log_left = log(2000), log_q = log(0.1), log_sd = log(0.25), u = numeric(n))
tape <- MakeADFun(list(counts = columns[, 2], to_come = columns[, 1]), truth, random = "u", DLL = "series", silent = TRUE)

left_in <- function(counts) {
  tape$env$data$counts <- counts
  tape$env$value.best <- Inf
  tape$env$last.par.best[] <- unlist(truth)
  # nlminb's tolerance is relative, so it needs the constant that the template leaves out.
  constant <- sum(lfactorial(counts))
  optimum <- nlminb(tape$par, function(x) tape$fn(x) + constant, tape$gr)$par
  solve(optimHess(optimum, tape$fn, tape$gr))
  exp(optimum[[1]])
}

elapsed <- system.time(left <- apply(columns[, -1], 2, left_in))[["elapsed"]]
writeBin(left, "estimates.bin")
cat("\n", elapsed / length(left), "\n")
