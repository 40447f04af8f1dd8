# Simulates r_simulated.csv, fits it, and writes r_simulated.json. Run `Rscript r_simulated.R` in this folder.
#
# No frontier package is used, and none of bayes_sfa's algebra. The ordinary frontier's likelihood is sn::dsn, and its
# efficiencies come from integrate(). The endogenous frontier's come from quadrature of the model's definition.
# maxLik maximises, numDeriv differentiates, and sandwich gives the other covariances.
# On Debian: apt-get install r-cran-sn r-cran-statmod r-cran-maxlik r-cran-numderiv r-cran-sandwich r-cran-jsonlite

suppressPackageStartupMessages(library(maxLik))

simulate <- function(n) {
  draw <- function() round(rnorm(n), 3)
  x1 <- draw(); x2 <- draw(); z <- draw(); w <- draw()
  village <- sample(40, n, replace = TRUE)
  # A village's rows share part of their noise, so clustered errors differ from the others.
  noise <- function() sqrt(0.3) * rnorm(40)[village] + sqrt(0.7) * rnorm(n)
  eta <- rnorm(n)
  d <- as.integer(0.1 + 0.3 * x1 + 0.8 * w + eta >= 0)
  cows <- round(25 * exp(0.4 * x1), 1)
  feed <- round(50000 * exp(0.3 * x1 + 0.4 * x2))
  round(data.frame(
    x1, x2, z, w, d, village, cows, feed,
    output = 1 + 0.5 * x1 + 0.3 * x2 + 0.25 * exp(0.3 * w) * noise() - 0.6 * exp(0.4 * z - 0.3 * d) * abs(rnorm(n)),
    cost = 2 + 0.6 * x1 + 0.2 * x2 + 0.2 * noise() + 0.5 * abs(rnorm(n)),
    milk = round(30000 + 3700 * cows + 1.1 * feed + 10000 * noise() - 25000 * abs(rnorm(n))),
    small = 0.5 + 0.3 * x1 + 0.5 * x2 + 0.2 * rnorm(n) - 0.6 * abs(rnorm(n)),
    y = 1 + 0.5 * x1 + 0.2 * d + 0.4 * (0.4 * eta + sqrt(1 - 0.4^2) * noise()) -
      exp(-0.3 * d) * abs(0.7 * eta + sqrt(1 - 0.7^2) * rnorm(n))
  ), 4)
}

# One equation's linear predictor, from the parameters whose names are like "beta[x1]".
linear <- function(p, block, data) {
  own <- p[startsWith(names(p), paste0(block, "["))]
  terms <- gsub(".*\\[|\\]", "", names(own))
  drop(cbind(Intercept = 1, as.matrix(data))[, terms, drop = FALSE] %*% own)
}

parts <- function(p, case, data) list(
  e = data[[all.vars(as.formula(case$formula))[1]]] - linear(p, "beta", data),
  su = p[["sigma_u"]] * exp(linear(p, "delta", data)),
  sv = p[["sigma_v"]] * exp(linear(p, "kappa", data)),
  sign = if (case$kind == "cost") 1 else -1  # e = V + sign U
)

ordinary_rows <- function(p, case, data) with(parts(p, case, data), {
  sn::dsn(e, omega = sqrt(su^2 + sv^2), alpha = sign * su / sv, log = TRUE)
})

# E[g(U) | e] in each row.
ordinary_mean <- function(g, p, case, data) with(parts(p, case, data), mapply(function(e, su, sv) {
  over_u <- function(g) {
    integrate(function(u) g(u) * dnorm(u, 0, su) * dnorm(e - sign * u, 0, sv), 0, 10 * su, rel.tol = 1e-11)$value
  }
  over_u(g) / over_u(function(u) 1)
}, e, su, sv))

# The integral of g(U) p(eta) p(|S| given eta) p(V given eta), over |S| and over the eta that give the row's treatment.
endogenous_integral <- function(g, p, case, data, nodes = 40) with(parts(p, case, data), {
  rule <- statmod::gauss.quad.prob(nodes, "uniform")
  reach <- 7  # standard deviations
  index <- linear(p, "gamma", data)
  from <- ifelse(data$d == 1, -index, -reach)
  width <- ifelse(data$d == 1, reach, -index) - from
  eta <- from + outer(width, rule$nodes)
  ru <- p[["rho_u"]]; rv <- p[["rho_v"]]
  given_eta <- 0
  for (j in seq_len(nodes)) {
    s <- reach * rule$nodes[j]
    folded <- dnorm(s, ru * eta, sqrt(1 - ru^2)) + dnorm(-s, ru * eta, sqrt(1 - ru^2))
    noise <- dnorm(e - sign * su * s, sv * rv * eta, sv * sqrt(1 - rv^2))
    given_eta <- given_eta + reach * rule$weights[j] * g(su * s) * folded * noise
  }
  width * drop((given_eta * dnorm(eta)) %*% rule$weights)
})

endogenous_rows <- function(p, case, data, ...) log(endogenous_integral(function(u) 1, p, case, data, ...))

endogenous_mean <- function(g, p, case, data) {
  endogenous_integral(g, p, case, data, 120) / exp(endogenous_rows(p, case, data, 120))
}

# Steps are taken in units of about a standard error, so that litres and logarithms are treated alike.
maximise <- function(rows, start) {
  unit <- 1 / sqrt(colSums(numDeriv::jacobian(function(p) rows(setNames(p, names(start))), start, "simple")^2))
  in_units <- function(t) suppressWarnings(rows(start + unit * t))
  control <- list(tol = 1e-11, reltol = 0, gradtol = 1e-6, iterlim = 500)
  found <- maxLik(in_units, start = rep(0, length(start)), method = "BHHH", control = control)
  stopifnot(max(abs(found$gradient)) < 1e-4)
  list(params = start + unit * coef(found), unit = unit, loglik = found$maximum)
}

registerS3method("estfun", "scores", function(x, ...) x$scores, asNamespace("sandwich"))
registerS3method("bread", "scores", function(x, ...) solve(-x$hessian / nrow(x$scores)), asNamespace("sandwich"))

fit <- function(case, truth, efficiency = TRUE) {
  data <- head(farms, case$rows)
  endogenous <- !is.null(case$treatment)
  rows <- function(p) (if (endogenous) endogenous_rows else ordinary_rows)(p, case, data)
  found <- maximise(rows, truth)
  p <- found$params
  nearby <- function(t) rows(p + found$unit * t)
  steps <- list(eps = 0.05, r = 2)
  derivatives <- structure(class = "scores", list(
    scores = numDeriv::jacobian(nearby, 0 * p, method.args = steps),
    hessian = numDeriv::hessian(function(t) sum(nearby(t)), 0 * p, method.args = steps)
  ))
  errors <- function(covariance) as.list(setNames(found$unit * sqrt(diag(covariance)), names(p)))
  result <- c(case, list(
    truth = as.list(truth), loglik = found$loglik, params = as.list(p),
    std_errors = errors(solve(-derivatives$hessian)),
    opg = errors(sandwich::vcovOPG(derivatives)),
    sandwich = errors(sandwich::sandwich(derivatives)),
    cluster = errors(sandwich::vcovCL(derivatives, cluster = data$village, type = "HC0", cadjust = TRUE))
  ))
  if (endogenous) {
    result$quadrature_error <- abs(sum(endogenous_rows(p, case, data, 120)) - found$loglik)
    stopifnot(result$quadrature_error < 1e-6)
  }
  if (efficiency) {
    mean_of <- if (endogenous) endogenous_mean else ordinary_mean
    result$efficiency <- round(mean_of(function(u) exp(-u), p, case, data), 7)
    result$inefficiency_mean <- round(mean_of(identity, p, case, data), 7)
  }
  result
}

# Under the wrong skew the maximum is least squares: the profile likelihood falls as sigma_u leaves zero.
fit_wrong_skew <- function(case) {
  ols <- lm(as.formula(case$formula), farms)
  p <- c(block("beta", Intercept = coef(ols)[[1]], coef(ols)[-1]), sigma_v = sqrt(mean(resid(ols)^2)))
  profile <- sapply(c(0.1, 0.2, 0.4), function(sigma_u) {
    maximise(function(p) ordinary_rows(c(p, sigma_u = sigma_u), case, farms), p)$loglik
  })
  stopifnot(diff(c(logLik(ols), profile)) < 0)
  c(case, list(loglik = as.numeric(logLik(ols)), params = as.list(c(p, sigma_u = 0))))
}

block <- function(name, ...) setNames(c(...), sprintf("%s[%s]", name, names(c(...))))

model <- function(formula, ..., kind = "production", rows = nrow(farms)) list(
  data = "r_simulated.csv", simulated = TRUE,
  source = paste0("r_simulated.R: textbook likelihoods maximised by maxLik, not a frontier package; R ", getRversion()),
  formula = formula, ..., kind = kind, rows = rows
)

set.seed(1)
farms <- simulate(400)
write.csv(format(farms, scientific = FALSE, trim = TRUE), "r_simulated.csv", row.names = FALSE, quote = FALSE)

fits <- list(
  simulated_determinants = fit(
    model("output ~ x1 + x2", inefficiency = "z + d", noise = "w"),
    c(block("beta", Intercept = 1, x1 = 0.5, x2 = 0.3), block("delta", z = 0.4, d = -0.3), block("kappa", w = 0.3),
      sigma_u = 0.6, sigma_v = 0.25)
  ),
  simulated_cost = fit(
    model("cost ~ x1 + x2", kind = "cost"),
    c(block("beta", Intercept = 2, x1 = 0.6, x2 = 0.2), sigma_u = 0.5, sigma_v = 0.2)
  ),
  simulated_wrong_skew = fit_wrong_skew(model("cost ~ x1 + x2")),
  simulated_unscaled = fit(
    model("milk ~ cows + feed"),
    c(block("beta", Intercept = 30000, cows = 3700, feed = 1.1), sigma_u = 25000, sigma_v = 10000),
    efficiency = FALSE
  ),
  # The size and form of FRONTIER 4.1's example.
  simulated_sixty_firms = fit(
    model("small ~ x1 + x2", rows = 60),
    c(block("beta", Intercept = 0.5, x1 = 0.3, x2 = 0.5), sigma_u = 0.6, sigma_v = 0.2)
  ),
  simulated_endogenous = fit(
    model("y ~ x1 + d", inefficiency = "d", treatment = "d ~ x1 + w"),
    c(block("beta", Intercept = 1, x1 = 0.5, d = 0.2), block("delta", d = -0.3),
      block("gamma", Intercept = 0.1, x1 = 0.3, w = 0.8), sigma_u = 1, sigma_v = 0.4, rho_u = 0.7, rho_v = 0.4)
  )
)
lines <- sprintf('"%s": %s', names(fits), sapply(fits, jsonlite::toJSON, auto_unbox = TRUE, digits = I(12)))
writeLines(c("{", paste(lines, collapse = ",\n"), "}"), "r_simulated.json")
