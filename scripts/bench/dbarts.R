# Arguments: training rows with y first, test rows, trees, sweeps. Prints CPU seconds, then means.
given <- commandArgs(trailingOnly = TRUE)
train <- unname(as.matrix(read.csv(given[1], header = FALSE)))
test <- unname(as.matrix(read.csv(given[2], header = FALSE)))
sweeps <- as.integer(given[4])
loadNamespace("dbarts") -> ignored
set.seed(0)
time <- system.time(
  fit <- dbarts::bart(
    train[, -1], train[, 1], test,
    ntree = as.integer(given[3]), nskip = sweeps %/% 2, ndpost = sweeps %/% 2,
    keepevery = sweeps %/% 100, keeptrainfits = FALSE, usequants = TRUE, verbose = FALSE
  )
)
cat(time[["user.self"]] + time[["sys.self"]], fit$yhat.test.mean, sep = "\n")
