# Time spatialreg on files that speed_peers.py wrote. Prints the best seconds and the estimate.
suppressMessages({library(spatialreg); library(spdep)})
args <- commandArgs(TRUE)
folder <- args[1]; model <- args[2]; formula <- as.formula(args[3]); runs <- as.integer(args[4])
data <- read.csv(file.path(folder, "data.csv"))
links <- read.csv(file.path(folder, "links.csv"))
n <- nrow(data)
nb <- unname(split(links$neighbor, factor(links$focal, levels = seq_len(n))))
nb[lengths(nb) == 0] <- list(0L)
nb <- structure(nb, class = "nb", region.id = as.character(seq_len(n)))
listw <- nb2listw(nb, zero.policy = TRUE)
method <- args[5]
fitter <- switch(model, SAR = lagsarlm, SEM = errorsarlm, SARAR = sacsarlm)
seconds <- sapply(seq_len(runs), function(run) {
  system.time(fit <<- suppressWarnings(
    fitter(formula, data, listw, method = method, zero.policy = TRUE)
  ))[["elapsed"]]
})
cat(min(seconds), format(if (model == "SEM") fit$lambda else fit$rho, digits = 12), "\n")
