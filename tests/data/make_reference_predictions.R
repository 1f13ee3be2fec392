# Predictions of spatialreg for the Columbus data. Run from the repository's root:
#     Rscript tests/data/make_reference_predictions.R
suppressMessages({library(spatialreg); library(spdep); library(jsonlite)})

frame <- read.csv("spreg_eff/datasets/data/columbus.csv")
links <- read.csv("spreg_eff/datasets/data/columbus_neighbors.csv")
rownames(frame) <- frame$NEIG
binary <- matrix(0, 49, 49, dimnames = list(frame$NEIG, frame$NEIG))
binary[cbind(as.character(links$focal), as.character(links$neighbor))] <- 1
weights <- function(ids) mat2listw(binary[ids, ids], row.names = ids, style = "W")

new <- c("5", "16", "24", "25", "33", "40")
old <- setdiff(rownames(frame), new)
tight <- list(tol.opt = 1e-12)
fitters <- list(
  SAR = function(data, listw) lagsarlm(CRIME ~ INC + HOVAL, data, listw, control = tight),
  SDM = function(data, listw) {
    lagsarlm(CRIME ~ INC + HOVAL, data, listw, Durbin = TRUE, control = tight)
  },
  SEM = function(data, listw) errorsarlm(CRIME ~ INC + HOVAL, data, listw, control = tight)
)
by_id <- function(found) as.list(setNames(as.vector(found), attr(found, "region.id")))

out <- list(
  source = paste("spatialreg", packageVersion("spatialreg"), "under", R.version.string),
  new = as.integer(new)
)
for (name in names(fitters)) {
  whole <- fitters[[name]](data = frame, listw = weights(rownames(frame)))
  part <- fitters[[name]](data = frame[old, ], listw = weights(old))
  for (type in if (name == "SEM") "trend" else c("trend", "TC", "BP")) {
    out[[name]]$sample[[type]] <- by_id(
      predict(whole, listw = weights(rownames(frame)), pred.type = type)
    )
    out[[name]]$new[[type]] <- by_id(predict(
      part, frame[new, ], weights(c(old, new)), pred.type = type, power = FALSE,
      legacy.mixed = FALSE
    ))
  }
}
write_json(out, "tests/data/reference_predictions.json", auto_unbox = TRUE, digits = 10)
