# Sample this export with CmdStan 2.37 or later. In its folder: Rscript run_cmdstanr.R [framed|model]
program <- c(commandArgs(trailingOnly = TRUE), "framed")[1]
settings <- jsonlite::fromJSON("sampler.json")
own <- settings[[program]]
options <- if (program == "framed") { # its warm-up is done
  list(
    data = "framed_data.json", iter_warmup = 0, adapt_engaged = FALSE, step_size = own$step_size,
    metric = if (is.null(own$inv_metric)) "unit_e" else "diag_e", inv_metric = own$inv_metric
  )
} else {
  list(data = "data.json", iter_warmup = own$warmup, adapt_delta = own$target_accept)
}

model <- cmdstanr::cmdstan_model(paste0(program, ".stan"))
if (length(Sys.glob("draws/*.csv")) > 0) { # `npistan import-draws` reads them all as one run
  n <- 1
  while (file.exists(paste0("draws-", n))) n <- n + 1
  stopifnot(file.rename("draws", paste0("draws-", n)))
  message("The earlier draws are now in draws-", n, ".")
}
dir.create("draws", showWarnings = FALSE)
fit <- do.call(model$sample, c(options, list(
  chains = settings$chains,
  parallel_chains = settings$chains,
  init = sprintf("inits/%s_%d.json", program, seq_len(settings$chains)),
  iter_sampling = settings$draws,
  seed = settings$seed,
  max_treedepth = own$max_depth,
  output_dir = "draws",
  sig_figs = 17
)))

effects <- as.data.frame(fit$summary("percent_reduction"))
effects$variable <- jsonlite::fromJSON("labels.json")$labels$n_effect_sets
print(effects)
