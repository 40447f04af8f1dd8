# Writes the invented tables of this folder as R and haven write them: Rscript make.R
farms <- data.frame(
  farm = c("007", "012", "113", "204"),
  region = factor(c("Peñas", "San José", NA, "Peñas"), levels = c("San José", "Peñas")),
  output = c(12500.5, 8300, NA, 990),
  workers = c(120L, NA, 30L, 21L),
  owner = c(TRUE, FALSE, NA, TRUE),
  visited = as.Date(c("2024-01-15", "2024-02-20", NA, "2024-03-14"))
)
write.table(farms, "write_table.txt")
farms$program <- haven::labelled(c(1, 0, 1, 0), c(control = 0, enrolled = 1))
farms$age <- haven::labelled_spss(c(34, 99, 51, 62), c("don't know" = 99), na_values = 99)
haven::write_sav(farms, "haven.sav")
stata <- farms
stata$age <- haven::labelled(c(34, haven::tagged_na("d"), 51, 62), c("don't know" = haven::tagged_na("d")))
haven::write_dta(stata, "haven.dta")
farms$account <- bit64::as.integer64(c("9007199254740993", "5", NA, "7"))
farms$scaled <- scale(c(1, 2, 3, 6), scale = FALSE)
saveRDS(tibble::as_tibble(farms), "tibble.rds")
plots <- data.frame(plot = 1:3, land = c(0.5, 1.25, 2), row.names = c("north", "east", "south"))
fit <- lm(land ~ plot, plots)
double <- function(x) 2 * x
save(farms, plots, fit, double, file = "workspace.RData", compress = "xz")

# Columns and objects that are valid but unusual.
odd <- data.frame(y = c(1.5, 2, 3.25, 4))
odd$village <- as.character(c(11, NA, 0.1 + 0.2, 1e5))
odd$zone <- as.character(c(1L, 2L, NA, 100000L))
odd$tenure <- addNA(factor(c("own", NA, "rent", "own")))
odd$met <- as.POSIXct("2024-03-01 00:30", tz = "Africa/Nairobi") + c(0, 60, NA, 120)
odd$due <- structure(c(19723, Inf, NA, 2932896), class = "Date")
odd$crops <- list("maize", c("rice", "beans"), NULL, sum)
odd$flags <- as.raw(1:4)
odd$place <- c("Pe\xf1as", "San Jos\xe9", NA, "NA")
odd$sorted <- sort(c(4.5, 1, 3, 2))
probit <- glm(I(y > 1.7 & y < 4) ~ y, binomial("probit"), odd)
compiled <- compiler::cmpfun(function(x) sapply(x, function(z) z + 1))
inner <- list(paste, as.environment("package:stats"), 1:1e9, quote(a + b), new.env(), rlang::new_weakref(globalenv()))
waves <- list(wet = plots, dry = plots[1:2, ])
many <- paste0("n", 1:1200)
for (name in many) assign(name, 1)
kept <- c("probit", "compiled", "inner", many, "odd", "waves")
suppressWarnings(save(list = kept, file = "session.RData", compress = "xz"))
haven::write_sas(data.frame(farm = c("007", "012"), land = c(1.5, NA), sown = as.Date(c("2024-01-15", NA))), "haven.sas7bdat")
