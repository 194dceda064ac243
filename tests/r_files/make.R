# Writes the files in this folder. Run it here, with base R: Rscript make.R
# Each layout holds the same study: est = n + rep / 10 + (0 for "ols", 0.01 for "iv"), and se = rep.
fit <- function(n, rep) data.frame(method = c("ols", "iv"), est = n + rep / 10 + c(0, 0.01), se = rep)
one <- function(n, rep) c(est = n + rep / 10, se = rep)
coefs <- function(n, rep) `rownames<-`(as.matrix(fit(n, rep)[-1]), c("ols", "iv"))
reps <- function(f, n, count = 3) lapply(seq_len(count), function(rep) f(n, rep))
runs <- function(n) do.call(rbind, reps(fit, n))
tibble <- function(...) structure(list(...), class = c("tbl_df", "tbl", "data.frame"), row.names = c(NA, -NROW(..1)))
res <- rbind(cbind(n = 10, runs(10)), cbind(n = 40, runs(40)))

# What lies beside the results.
compiled <- compiler::cmpfun(function(x, ..., y = 2) { for (i in seq_along(x)) y <- switch(class(x), a = 1, y + i); y })
model <- glm(se ~ est, data = res, family = poisson)
loop <- new.env(); loop$self <- loop; delayedAssign("later", stop("never run"), assign.env = loop)
Person <- setClass("Person", representation(age = "numeric"))
deep <- Reduce(function(a, b) call("+", a, b), rep(list(quote(x)), 2000))
others <- list(compiled, sum, `if`, model, loop, Person(age = 1), deep, 1i, as.raw(0:255), expression(a), stats::sd,
               asNamespace("stats"), new("externalptr"), 1:2e9, as.character(1:3), y ~ x, rawToChar(as.raw(255)))
design <- data.frame(n = c(10, 40))
save(compiled, others, res, loop, file = "workspace.RData", compress = "xz")
save(design, res, file = "design_and_results.RData", compress = "bzip2", compression_level = 1)
small <- list(compiled, loop, Person(age = 1), 1i, as.raw(1:2), y ~ x)
save(small, res, file = "text.RData", ascii = TRUE, compress = TRUE)
save(small, res, file = "version_2.RData", version = 2)
writeBin(serialize(list(res = res, f = compiled), NULL, xdr = FALSE), "native.rds")
saveRDS(list(out = list(results = res, again = transform(res, est = 0)), seed = 1), "path.rds")
saveRDS(structure(list(results = res, call = quote(f(x))), class = "study"), "classed.rds")
saveRDS(list2env(list(res = res)), "environment.rds")

# Lists and nested tables.
saveRDS(lapply(c(10, 40), function(n) lapply(reps(fit, n), cbind, n = n)), "list_of_lists.rds")
saveRDS(split(res[-2], res$method), "named_list.rds")
saveRDS(list(`n=10` = reps(fit, 10), `n=40` = reps(fit, 40)), "factors_in_names.rds")
saveRDS(reps(function(n, rep) list(fit = fit(n, rep), data = data.frame(x = 1:5), seed = rep), 10), "parts.rds")
long <- reps(fit, 10, 30); long[2] <- list(NULL); long[[5]] <- try(stop("singular"), silent = TRUE)
saveRDS(long, "failures.rds")
saveRDS(reps(one, 10, 30), "named_vectors.rds")
saveRDS(reps(coefs, 10, 30), "matrices.rds")
saveRDS(reps(function(n, rep) list(fit = coefs(n, rep), n = n, data = matrix(0, 5, 2)), 10, 30), "many_parts.rds")
saveRDS(reps(function(n, rep) list(est = n + rep / 10, ci = c(lo = 0, hi = rep)), 10), "records.rds")
saveRDS(list(n = 10, label = "a", results = runs(10)), "job.rds")
data <- list(data.frame(x = 1:5), data.frame(x = 1:7))
saveRDS(tibble(n = c(10, 40), data = data, fits = list(runs(10), runs(40))), "nested.rds")
saveRDS(tibble(n = c(10, 40), est = c(10.1, 40.1), data = data), "data_beside_results.rds")

# SimDesign's layouts.
dir.create("conditions", showWarnings = FALSE)
for (i in 1:2) {
  condition <- tibble(ID = i, n = c(10, 40)[i], shape = list(list(c(0, 0.5), 2)[[i]]))
  saveRDS(list(condition = condition, results = runs(condition$n), errors = table(character())),
          sprintf("conditions/results-row-%d.rds", i))
}
summary <- function(stored) {
  structure(tibble(n = c(10, 40), bias = 0:1), class = c("SimDesign", "tbl_df", "tbl", "data.frame"),
            design_names = list(design = "n"), extra_info = list(stored_results = stored, functions = list(compiled)))
}
saveRDS(summary(res), "stored.rds")
saveRDS(summary(list(reps(fit, 10), reps(fit, 40))), "stored_lists.rds")

# Matrices and arrays.
saveRDS(sapply(1:3, one, n = 10), "replicate.rds")
saveRDS(sapply(1:3, function(rep) as.list(one(10, rep))), "replicate_lists.rds")
saveRDS(sapply(1:3, fit, n = 10), "replicate_frames.rds")
cube <- simplify2array(reps(coefs, 10))
saveRDS(cube, "array.rds")
names(dimnames(cube)) <- c("method", "", "run")
saveRDS(aperm(cube, c(2, 3, 1)), "array_with_titles.rds")
saveRDS(do.call(rbind, reps(coefs, 10)), "row_names.rds")
terms <- function(n, rep) data.frame(est = 1:3, row.names = c("(Intercept)", "x", "x1"))
saveRDS(do.call(rbind, reps(terms, 10, 12)), "counted_row_names.rds")

# Columns.
labelled <- function(x, labels, ...) structure(x, labels = labels, ..., class = c("haven_labelled", "vctrs_vctr", "double"))
saveRDS(tibble(
  dose = factor(c("high", "low", NA), c("low", "medium", "high")), theta = factor(c(0.5, 0.5, 1e5)),
  arm = labelled(c(2, 1, 3), c(Standard = 1, New = 2)), est = labelled(c(1, -99, 950), c(failed = -99), na_values = -99, na_range = c(900, Inf)),
  flag = c(TRUE, NA, FALSE), count = c(1L, NA, 3L), index = 1:3, spelled = as.character(c(1e5, 0.1, 1 / 3)), sorted = sort(c(3, 1, 2)),
  text = c("é\n", iconv("é", "UTF-8", "latin1"), NA), seed = structure(c(1, 2, 3) * 4.940656458412465e-324, class = "integer64"),
  scaled = matrix(1:3), ci = cbind(lo = 1:3, hi = 4:6), packed = tibble(a = 1:3), single = list(1L, NULL, 2.5),
  shape = list(c(0, 0.5), c(0, 0.5), c(1, 2)), draws = matrix(1:600, 3), cube = array(0, c(3, 2, 2)), f = list(sum, sum, sum)
), "columns.rds")
saveRDS(tibble(est = 1:3, pars = list(list(a = 1, b = 2), list(a = 1, b = 2), list(a = 0.5))), "list_levels.rds")
saveRDS(data.frame(est = 1, est = 2, check.names = FALSE), "repeated_name.rds")
saveRDS(list(f = sum, note = "nothing here"), "no_table.rds")
saveRDS(data.frame(n = 3:1, est = c(0.3, 0.2, 0.1)), "descending.rds")

# Each replication gives a part for each method. Short and long lists are read in different ways.
methods <- function(wrap) function(n, rep) list(ols = wrap(one(n, rep)), iv = wrap(one(n + 0.01, rep)), seed = rep)
for (count in c(3, 30)) {
  saveRDS(reps(methods(identity), 10, count), sprintf("method_vectors_%d.rds", count))
  saveRDS(reps(methods(as.list), 10, count), sprintf("method_lists_%d.rds", count))
}
first_failed <- reps(methods(function(x) as.data.frame(t(x))), 10, 30); first_failed[[1]]$iv <- NA
saveRDS(first_failed, "method_first_failed.rds")
saveRDS(reps(function(n, rep) list(est = coefs(n, rep)[, 1], se = coefs(n, rep)[, 2]), 10), "term_vectors.rds")
saveRDS(list(one(10, 1), rep(NA, 2), one(10, 3)), "unnamed_failure.rds")

# More ways to bind replications.
est <- t(sapply(1:3, function(rep) coefs(10, rep)[, "est"])); se <- est * 0 + 1:3; n <- 10
save(est, se, file = "two_matrices.RData")
saveRDS(list(n = n, est = est, se = se), "two_matrices.rds")
saveRDS(sapply(1:3, function(rep) c(method = "ols", n = 10, one(10, rep))), "numbers_as_text.rds")
saveRDS(do.call(rbind, reps(function(n, rep) list(method = "ols", est = n + rep / 10), 10)), "bound_lists.rds")
saveRDS(sapply(c(small = 10, large = 40), runs), "sapply_names.rds")
saveRDS(by(res[-2], res$method, identity), "by.rds")
saveRDS(tibble(rep = 1:3, method = rep(list(c("ols", "iv")), 3), est = reps(function(n, rep) fit(n, rep)$est, 10)), "chopped.rds")
saveRDS(reps(function(n, rep) list(est = n, conf.int = c(0, rep)), 10), "unnamed_limits.rds")
saveRDS(setClass("Study", representation(results = "data.frame"))(results = res), "slots.rds")
saveRDS(reps(function(n, rep) list(est = n + rep / 10, start = c(est = 0, se = 1)), 10, 30), "start_values.rds")

# Settings beside the results.
job <- function(wrap) function(n, rep) list(params = wrap(list(n = n, shape = 2)), results = fit(n, rep))
saveRDS(c(reps(job(identity), 10), reps(job(identity), 40)), "settings_in_lists.rds")
saveRDS(c(reps(job(unlist), 10), reps(job(as.data.frame), 40)), "settings_in_vectors.rds")
saveRDS(reps(job(as.data.frame), 10, 30), "settings_30.rds")
results <- runs(10); save(n, results, file = "settings.RData")
saveRDS(reps(function(n, rep) list(est = t(coefs(n, rep)[, 1]), se = t(coefs(n, rep)[, 2])), 10, 30), "two_matrices_30.rds")
saveRDS(list(list(est = c(ols = 1, iv = 2), se = c(iv = 20, ols = 10))), "names_in_two_orders.rds")
results <- setNames(res, toupper(names(res))); save(n, results, file = "leftover.RData")

# What could be misread in silence.
connection <- gzfile("appended.rds", "wb"); close(connection)
for (rep in 1:3) { connection <- gzfile("appended.rds", "ab"); saveRDS(fit(10, rep), connection); close(connection) }
timed <- function(n, rep) data.frame(est = rep, time = as.difftime(c(30, 1.5, 2)[rep], units = c("secs", "mins", "hours")[rep]))
saveRDS(rep(reps(timed, 10), 10), "time_units.rds")
grid <- expand.grid(method = c(0, 0.01), n = c(10, 40), rep = 1:3)
fits <- Map(function(method, n, rep) list(est = n + rep / 10 + method, se = rep), grid$method, grid$n, grid$rep)
saveRDS(array(fits, c(2, 2, 3), list(method = c("ols", "iv"), n = c(10, 40), run = NULL)), "array_of_lists.rds")
wide <- cbind(ols = 10 + 1:3 / 10, iv = 10.01 + 1:3 / 10)
saveRDS(list(est = wide, lower = wide[, 2:1] - 1), "matrices_in_two_orders.rds")
saveRDS(list(n10 = runs(10), n40 = runs(40)), "numbered_scenarios.rds")
saveRDS(unname(replicate(5, one(10, 2))), "unnamed_matrix.rds")
saveRDS(data.frame(est = 1:3, z = 1i, row.names = c("b", "b1", "b2")), "terms_or_counters.rds")
saveRDS(data.frame(est = c("0.5", "NA", "failed")), "word_among_numbers.rds")
local({ est <- 10 + 1:3 / 10; se <- 3; save(est, se, file = "last_se.RData") })
local({ est <- 10 + 1:3 / 10; means <- data.frame(est = 10.2); save(est, means, file = "vectors_and_means.RData") })
saveRDS(list(est = c(ols = 1, iv = 2), se = c(iv = 20)), "se_of_one_term.rds")
fit <- data.frame(est = 1:2, row.names = c("(Intercept)", "x"))
saveRDS(rep(list(rbind(fit, fit, fit)), 30), "list_of_bound_fits.rds")
saveRDS(rep(list(list(est = c(x = 1, z = 2, x1 = 3, z1 = 4, x2 = 5, z2 = 6))), 3), "lagged_terms.rds")
