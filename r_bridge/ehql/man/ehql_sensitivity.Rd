\name{ehql_sensitivity}
\alias{ehql_sensitivity}
\title{How Far a Conclusion Leans on a Known Value}
\description{
Imputes and pools again over a grid of one known quantile, mean or share, beside the complete cases
and imputation under MAR. It says where an interval comes to cross the null value.
}
\usage{
ehql_sensitivity(data, aux = NULL, analysis = NULL, ..., column = NULL, values = NULL,
                 probabilities = NULL, vary = NULL, where = NULL, term = NULL,
                 null = NULL, family = NULL, quantile = NULL, level = 0.95,
                 df_complete = NULL, strata = NULL, psu = NULL, subset = NULL,
                 exponentiate = FALSE, progress = interactive())
}
\arguments{
\item{data}{The result of \code{\link{ehql}}, whose data and arguments are then used again, and
  after which \code{analysis} may come second. Or a data frame.}
\item{aux}{With a data frame, as in \code{\link{ehql}}.}
\item{analysis}{A formula or a function, as in \code{\link{ehql_pool}}. It is only what is pooled.
  To shape the imputations, give it to \code{\link{ehql}} and start from the result: every refit then
  keeps it, and it is the default here.}
\item{\dots}{Other arguments of \code{\link{ehql}}, such as \code{m} and \code{seed}, for every fit.}
\item{column}{The column whose known value moves, where several have one.}
\item{values, probabilities}{What to put in place of its value, its probability, or with both, each
  pair. With neither, the probability moves 0.05 down and up, and a mean moves by a tenth of a
  standard deviation. A share has only probabilities.}
\item{vary}{Which of a column's several known values moves: its probability, its level or
  \code{"mean"}.}
\item{where}{Its condition, where the column has known values for several groups of rows.}
\item{term}{The terms to report, as \code{\link{ehql_pool}} names them. By default, all.}
\item{null}{A conclusion tips where an end of its interval crosses this value: by default 0,
  or 1 with \code{exponentiate}.}
\item{family, quantile, level, df_complete, strata, psu, subset, exponentiate}{As in \code{\link{ehql_pool}}.}
\item{progress}{As in \code{\link{ehql}}.}
}
\value{
A data frame with \code{scenario}, \code{value}, \code{probability}, the columns of
\code{\link{ehql_pool}}, \code{converged} and \code{note}. Under it is printed a conclusion for each
term. Its attribute \code{tipping} is a table of where conclusions change, and \code{seed} repeats
it. \code{\link[=plot.ehql_sensitivity]{plot}} draws it, and \code{\link{ehql_report}} takes it.
}
\examples{
if (ehql_available()) {
  known <- list(Ozone = ehql_aux(quantiles = c("0.5" = 34), bounds = c(0, Inf)))
  imp <- ehql(airquality[c("Ozone", "Temp")], aux = known, m = 5, seed = 1)
  print(ehql_sensitivity(imp, Ozone ~ Temp, values = c(30, 38), term = "Temp"))
}
}
