\name{ehql_correlation}
\alias{ehql_correlation}
\alias{ehql_cdf}
\alias{ehql_mechanism}
\alias{ehql_terms}
\alias{ehql_diagnostics}
\alias{ehql_checks}
\alias{ehql_summary}
\title{Look Inside a Fit}
\description{
The posterior behind the imputations. It is stored in the result of \code{\link{ehql}} and
survives \code{\link{saveRDS}}, but mice's \code{filter} and \code{cbind} drop it. Only the copula
has a latent correlation, so \code{ehql_correlation} stops on a fit of the chained model.
}
\usage{
ehql_correlation(imp, draws = FALSE)
ehql_cdf(imp, column, values)
ehql_mechanism(imp, column, level = 0.95)
ehql_terms(imp, column)
ehql_diagnostics(imp, awaited = FALSE)
ehql_checks(imp)
ehql_summary(imp)
}
\arguments{
\item{imp}{The result of \code{\link{ehql}} or \code{\link{ehql_load}}, or what \code{readRDS} reads
  from an \file{.rds} file that ehql wrote.}
\item{draws}{Whether to return every draw instead of the mean.}
\item{awaited}{Whether to list only the quantities that the verdict rests on.}
\item{column}{A column's name.}
\item{level}{The probability of the intervals.}
\item{values}{Numbers, or levels of a binary or ordered column.}
}
\value{
\item{ehql_correlation}{The latent correlation matrix: the study columns, then indicators such as
  \code{missing(Ozone)}. With \code{draws}, an array by chain, draw, row and column.}
\item{ehql_cdf}{Draws of the column's true \eqn{P(y \le value)}{P(y <= value)}: a matrix with a
  row for each draw and a column for each value.}
\item{ehql_mechanism}{A data frame of how the column's missingness depends on its value, with
  intervals: probit coefficients for the copula, and odds ratios for the chained model.}
\item{ehql_terms}{A data frame of what predicted the column under the chained model: each \code{term},
  its \code{kind}, the \code{columns} that it reads, its \code{reason}, and its \code{shrinkage} from 0 to 1.}
\item{ehql_diagnostics}{A data frame of each monitored quantity's mean, standard deviation, R-hat
  and effective sample size. Its attribute \code{converged} is the verdict.}
\item{ehql_checks}{A data frame of posterior predictive checks. A \code{statistic} of a \code{column}
  has its \code{observed} value, its \code{replicated} mean with an interval, and a \code{p_value}. It
  is \code{flagged} if the gap is both large enough to matter and beyond chance.}
\item{ehql_summary}{A readable account, with each column's type and any warnings.}
}
\examples{
if (ehql_available()) {
  known <- list(Ozone = ehql_aux(quantiles = c("0.5" = 34)))
  imp <- ehql(airquality[c("Ozone", "Temp")], aux = known, m = 5, seed = 1)
  print(round(ehql_correlation(imp), 2))
  print(colMeans(ehql_cdf(imp, "Ozone", c(20, 60))))
  print(ehql_mechanism(imp, "Ozone"))
  print(head(ehql_diagnostics(imp)))
  print(head(ehql_checks(imp)))
  print(ehql_summary(imp))
}
}
