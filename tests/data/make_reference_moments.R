# Specification tests and moment estimators from spatialreg and spdep.
# Run from the repository's root: Rscript tests/data/make_reference_moments.R
suppressMessages({library(spdep); library(spatialreg); library(jsonlite)})

load_data <- function(name, id) {
  path <- file.path("spreg_eff/datasets/data", name)
  frame <- read.csv(paste0(path, ".csv"))
  links <- read.csv(paste0(path, "_neighbors.csv"))
  neighbours <- lapply(frame[[id]], function(unit) {
    found <- sort(match(links$neighbor[links$focal == unit], frame[[id]]))
    if (length(found)) found else 0L
  })
  list(frame = frame, nb = structure(neighbours, class = "nb", region.id = seq_len(nrow(frame))))
}

ols_tests <- function(formula, frame, w) {
  fit <- lm(formula, frame)
  tests <- lm.LMtests(fit, w, test = "all", zero.policy = TRUE)
  names(tests) <- c("lm_error", "lm_lag", "robust_lm_error", "robust_lm_lag", "lm_sarma")
  lapply(tests, function(test) c(test$statistic)[[1]])
}

columbus <- load_data("columbus", "NEIG")
election <- load_data("elect80", "FIPS")
crime <- CRIME ~ INC + HOVAL
turnout <- log(pc_turnout) ~ log(pc_college) + log(pc_homeownership) + log(pc_income)
rows <- nb2listw(columbus$nb)
binary <- nb2listw(columbus$nb, style = "B")
moran <- lm.morantest(lm(crime, columbus$frame), binary)$statistic

write_json(list(
  source = paste("spatialreg", packageVersion("spatialreg"), "and spdep", packageVersion("spdep")),
  binary_tests = c(ols_tests(crime, columbus$frame, binary), moran = c(moran)[[1]]),
  elect80_tests = ols_tests(turnout, election$frame, nb2listw(election$nb, zero.policy = TRUE)),
  lm_error_after = list(
    SAR = c(lagsarlm(crime, columbus$frame, rows)$LMtest),
    SDM = c(lagsarlm(crime, columbus$frame, rows, Durbin = TRUE)$LMtest),
    binary_SAR = c(lagsarlm(crime, columbus$frame, binary)$LMtest)
  )
), "tests/data/reference_moments_r.json", auto_unbox = TRUE, digits = 10, pretty = TRUE)
