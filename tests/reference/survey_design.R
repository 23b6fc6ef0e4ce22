# Writes survey_design.json. Usage: Rscript survey_design.R uk_fes1980_budget.csv
# The weights and clusters are made up from the row numbers; the survey has neither.
suppressMessages({library(AER); library(jsonlite)})
d <- read.csv(commandArgs(trailingOnly = TRUE)[1])
row <- seq_len(nrow(d)) - 1
d$lx <- log(d$total_expenditure); d$ly <- log(d$income); d$w <- 1 + row %% 7; d$g <- row %% 40
fit <- ivreg(share_food ~ lx + age + n_children | ly + I(ly^2) + age + n_children, data = d, weights = w)
se <- function(v) unname(sqrt(diag(v)))
first <- lm(lx ~ ly + I(ly^2) + age + n_children, data = d, weights = w)
wald <- function(v) waldtest(first, . ~ . - ly - I(ly^2), vcov = v)$F[2]
sf <- nortest::sf.test(resid(lm(share_food ~ lx + age + n_children, data = d)))
write_json(list(
  versions = sapply(c("AER", "sandwich", "lmtest", "nortest"), function(p) packageDescription(p)$Version, simplify = FALSE),
  coef = unname(coef(fit)),
  se_hc0 = se(sandwich(fit)),
  se_hc1 = se(sandwich(fit, adjust = TRUE)),
  se_cluster = se(vcovCL(fit, d$g, type = "HC0", cadjust = FALSE)),
  se_cluster_hc1 = se(vcovCL(fit, d$g, type = "HC1")),
  first_stage_f_hc1 = wald(vcovHC(first, "HC1")),
  first_stage_f_cluster = wald(vcovCL(first, d$g, type = "HC1")),
  shapiro_francia_pvalue = sf$p.value
), "survey_design.json", auto_unbox = TRUE, digits = I(15), pretty = TRUE)
