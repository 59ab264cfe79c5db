# Rscript run.R JOB.json RESULT.json BUILD_FOLDER. Python's side is tmb_twin.py.
suppressMessages({ library(TMB); library(jsonlite) })
arguments <- commandArgs(TRUE)
job <- fromJSON(arguments[1])
setwd(arguments[3])
if (!file.exists(paste0("spatial", .Platform$dynlib.ext))) {
  compile("spatial.cpp", flags = "-O2")
}
dyn.load(dynlib("spatial"))

data <- lapply(job$data, function(x) {
  values <- as.numeric(unlist(x$values))
  if (length(x$shape) == 2) matrix(values, x$shape[1], x$shape[2], byrow = TRUE) else values
})
parameters <- lapply(job$parameters, function(x) as.numeric(unlist(x)))
result <- list()

if (job$task == "evaluate") {
  model <- MakeADFun(data, parameters, DLL = "spatial", silent = TRUE)
  # The optimised tape adds all the positive lgamma terms before any negative one, and loses 1e-6.
  result$log_density <- -apply(job$points, 1, model$env$f, type = "double")
  result$gradient <- -t(apply(job$points, 1, model$gr))
  result$gradient_seconds <- min(replicate(5, system.time(for (i in 1:100) model$gr(job$points[1, ]))[[3]] / 100))
} else {
  started <- Sys.time()
  model <- MakeADFun(data, parameters, random = job$random, DLL = "spatial", silent = TRUE)
  nlminb(model$par, model$fn, model$gr)
  sdreport(model, getJointPrecision = TRUE)
  result$seconds <- as.numeric(Sys.time() - started, units = "secs")
}
write_json(result, arguments[2], digits = I(17), auto_unbox = TRUE)
