# Writes the folder "packages". Run it here: Rscript make_with_packages.R
# The files were written by SimDesign 2.24 and qs2 0.2.1. They hold the study that make.R describes.
# from_arrow.rds is a data frame that passed through the arrow package, and is not written here.
library(SimDesign)
dir.create("packages"); setwd("packages")
design <- createDesign(n = c(10, 40))
counter <- 0
generate <- function(condition, fixed_objects) counter <<- counter %% 3 + 1
as_vector <- function(condition, dat, fixed_objects) c(ols = condition$n + dat / 10, iv = condition$n + dat / 10 + 0.01)
as_list <- function(condition, dat, fixed_objects) list(est = as_vector(condition, dat))
summarise <- function(condition, results, fixed_objects) c(bias = 0)
run <- function(analyse, ...) runSimulation(design, 3, generate, analyse, summarise, verbose = FALSE, ...)
# A result object also describes the computer that it was made on.
keep <- function(result, name) {
  attr(result, "extra_info")[c("sessionInfo", "save_info")] <- NULL
  saveRDS(result, name)
}

keep(run(as_vector), "vectors.rds")
keep(run(as_list), "lists.rds")
keep(run(as_list, save_results = TRUE, save_details = list(save_results_dirname = "conditions")), "saved_apart.rds")
for (job in 1:4) {
  runArraySimulation(expandDesign(design, 2), generate = generate, analyse = as_list, summarise = summarise,
                     replications = 3, iseed = 1, arrayID = job, dirname = "array", filename = "job", verbose = FALSE)
}
keep(SimCollect("array/"), "collected.rds")
for (file in Sys.glob("array/*")) keep(readRDS(file), file)

# From version 2.25, SimDesign saves each condition in this way.
dir.create("qdata_conditions")
for (file in dir("conditions")) {
  qs2::qd_save(readRDS(file.path("conditions", file)), file.path("qdata_conditions", sub(".rds", "", file)))
}

# Long enough for several blocks, and smooth enough for their bytes to be shuffled.
i <- seq_len(150000)
long <- data.frame(i, est = i / 4, odd = i %% 2 == 1, z = 1i, text = c("é", NA, "", strrep("x", 300), "a"))
qs2::qs_save(long, "long.qs2", compress_level = 19)
qs2::qd_save(long, "long.qdata", compress_level = 19)
