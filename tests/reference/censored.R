# Writes censored_errors.json: standard errors on the Mroz data, and a fully converged probit.
# Usage: Rscript censored.R <folder of surveys>. Needs AER, sandwich and jsonlite.
suppressMessages({library(AER); library(jsonlite)})
read <- function(name) read.csv(file.path(commandArgs(TRUE)[1], name))
d <- read("us_psid1975_mroz.csv")
terms <- ~ wife_schooling + wife_experience + I(wife_experience^2) + wife_age +
  n_children_under_6 + n_children_6_18
se <- function(cov) unname(sqrt(diag(cov)))[1:7]
exact <- survival::survreg.control(rel.tolerance = 1e-13, maxiter = 200)
f <- update(terms, wife_hours ~ .)
plain <- tobit(f, data = d, control = exact)
# Whole-number weights are copies of a row that form one cluster.
copies <- rep(seq_len(nrow(d)), d$husband_schooling)
weighted <- tobit(f, data = d[copies, ], control = exact)
shifted <- tobit(update(terms, pmax(wife_hours, 500) ~ .), left = 500, data = d, control = exact)
probit <- glm(update(terms, I(wife_hours > 0) ~ .), binomial("probit"), d, epsilon = 1e-15)
# glm stops on the deviance, which leaves this fit wrong in the fifth digit, so it is restarted.
goes <- I(share_vacation > 0) ~ log(total_expenditure) + I(log(total_expenditure)^2) +
  log(household_size) + age + education + home_owner
vacation <- read("us_ce2015_vacation.csv")
start <- NULL
for (i in 1:12) start <- coef(glm(goes, binomial("probit"), vacation, start = start))
write_json(list(
  versions = sapply(c("AER", "sandwich", "survival"), function(p) packageDescription(p)$Version,
                    simplify = FALSE),
  opg = se(vcovOPG(plain)), robust = se(sandwich(plain)),
  clustered_by_husband_age = se(vcovCL(plain, cluster = d$husband_age)),
  weighted_by_husband_schooling = list(coef = unname(coef(weighted)),
    se = se(vcovCL(weighted, cluster = copies, cadjust = FALSE))),
  limit_500 = list(coef = unname(coef(shifted)), se = se(vcov(shifted)), loglik = logLik(shifted)[1]),
  probit_expected = se(vcov(probit)), vacation_probit = unname(start)
), "censored_errors.json", auto_unbox = TRUE, digits = I(15), pretty = TRUE)
