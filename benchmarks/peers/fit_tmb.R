# TMB at its best: one tape, and plain Newton steps on its exact Hessian, which beat nlminb several times over.
# Writes each estimate of N, and prints the seconds for one fit with its covariance, less all set-up.
# Its argument is how many numbers a study has.
suppressMessages(library(TMB))
if (!file.exists(dynlib("likelihood"))) compile("likelihood.cpp", flags = "-O3 -march=native")
dyn.load(dynlib("likelihood"))
studies <- matrix(readBin("studies.bin", "double", file.size("studies.bin") / 8), nrow = as.integer(commandArgs(TRUE)))
truth <- readBin("start.bin", "double", file.size("start.bin") / 8)
classes <- length(truth) %/% 2
counts <- seq_len((nrow(studies) + classes) / 2)
tape <- MakeADFun(list(study = studies[, 1]), list(theta = truth), DLL = "likelihood", silent = TRUE)

estimate <- function(column) {
  tape$env$data$study <- studies[, column]
  theta <- truth
  for (iteration in seq_len(30)) {
    slope <- as.vector(tape$gr(theta))
    information <- tape$he(theta)
    change <- solve(information, slope)
    theta <- theta - change * min(1, 0.5 / max(abs(change)))
    if (abs(sum(change * slope)) < 1e-10) break
  }
  solve(information)
  sum(exp(theta[seq_len(classes)]), studies[-counts, column])
}

N <- vapply(seq_len(ncol(studies)), estimate, 0)  # this also lets R compile the function
seconds <- system.time(vapply(seq_len(ncol(studies)), estimate, 0))[["elapsed"]]
writeBin(N, "estimates.bin")
cat("\n", seconds / ncol(studies), "\n")
