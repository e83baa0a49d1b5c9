# Writes the files in this folder, which no Python library writes as R and SAS do. Needs haven.
# Its input is the sample table:
#   (cd ..; python -c 'import table_samples as t; print(t.as_text(), end="")') | Rscript make.R
sample <- read.csv(file("stdin"), na.strings = "", colClasses = c(day = "Date", flag = "logical"))
saveRDS(sample, "sample.rds")
haven::write_sas(transform(sample, flag = tolower(flag)), "sample.sas7bdat")
system("gzip -nf sample.sas7bdat")

kinds <- data.frame(
  count = c(1L, NA, 3L, 4L),
  colour = factor(c("red", "blue", NA, "red"), levels = c("red", "blue")),
  grade = factor(c("low", "high", "mid", NA), levels = c("low", "mid", "high"), ordered = TRUE),
  moment = as.POSIXct("2024-01-31 14:30:00", tz = "UTC") + c(0, NA, 60, 120),
  wait = as.difftime(c(1, 2, NA, 4), units = "mins"),
  y = c(2.5, 1, 4, 3)
)
kinds$vote <- haven::labelled_spss(c(1, 2, 9, NA), c(yes = 1, no = 2, refused = 9), na_values = 9)
kinds$notes <- list(1, "a", NULL, 1:3)
kinds <- tibble::as_tibble(kinds)
grid <- cbind(a = c(1, 2, 3), y = c(5, 3, 9))
twice <- function(x) 2 * x
save(kinds, grid, twice, file = "workspace.RData")
