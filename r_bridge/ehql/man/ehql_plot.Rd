\name{ehql_plot}
\alias{ehql_plot}
\alias{plot.ehql_sensitivity}
\alias{ehql_report}
\title{Plots and the Report}
\description{
\code{ehql_plot} draws a fit, and \code{plot} a sensitivity analysis, on the current graphics device
or into a file. \code{ehql_report} writes one self-contained HTML page: a verdict, the results
beside those under MAR and from complete cases, the pattern of missing values, the known values with
their sources, the plots and checks, and a paragraph and references for a paper's methods.
}
\usage{
ehql_plot(imp, type = "imputed", columns = NULL, quantities = NULL, file = NULL,
          dpi = NULL)
\method{plot}{ehql_sensitivity}(x, term = NULL, file = NULL, dpi = NULL, ...)
ehql_report(imp, path, sensitivity = NULL, source = NULL, analysis = NULL,
            mar = TRUE, family = NULL, quantile = NULL, level = 0.95,
            df_complete = NULL, strata = NULL, psu = NULL, subset = NULL,
            exponentiate = FALSE, threads = NULL, progress = interactive())
}
\arguments{
\item{imp}{The result of \code{\link{ehql}} or \code{\link{ehql_load}}.}
\item{type}{\code{"imputed"}: observed against imputed values. \code{"cdf"}: the estimated true
  distribution, with the known values. \code{"missingness"}: the chance of being missing against the
  value. \code{"correlation"}: the copula's latent correlation. \code{"traces"}: the chains.
  \code{"checks"}: the predictive checks that fit the worst.}
\item{columns}{For the first three types, the columns to draw.}
\item{quantities}{For \code{"traces"}, row names of \code{\link{ehql_diagnostics}}.}
\item{file}{A path that ends in \file{.pdf}, \file{.svg}, \file{.eps}, \file{.png}, \file{.jpg} or
  \file{.tiff}. Without one the plot goes to the graphics device as an image, so use a file for
  vector graphics.}
\item{dpi}{The resolution of an image, in dots per inch. By default 200, or what suits the device.}
\item{x, sensitivity}{The result of \code{\link{ehql_sensitivity}}, or some of its rows.}
\item{term}{The terms to draw. By default up to eight, without the intercept.}
\item{\dots}{Not used.}
\item{path}{The HTML file to write.}
\item{source}{Where the data came from, as text.}
\item{analysis}{A formula or function, as for \code{\link{ehql_pool}}, whose coefficients are
  compared too. By default it is the fit's own. Without one, only each nonignorable column's mean or shares are.}
\item{mar}{Whether to impute once more, with the fit's options and seed, for the results under MAR.
  The coefficients under MAR come from \code{sensitivity} if that is of the same analysis.}
\item{family, quantile, df_complete, exponentiate}{For \code{analysis}, as in
  \code{\link{ehql_pool}}.}
\item{level, strata, psu, subset}{As in \code{\link{ehql_pool}}, for all the results.}
\item{threads, progress}{For the fit under MAR, as in \code{\link{ehql}}.}
}
\value{The path of the file, or \code{NULL}, invisibly.}
\examples{
if (ehql_available()) {
  known <- list(Ozone = ehql_aux(quantiles = c("0.5" = 34), bounds = c(0, Inf)))
  imp <- ehql(airquality[c("Ozone", "Temp")], aux = known, m = 5, seed = 1)
  ehql_plot(imp, "cdf")
}
\dontrun{
ehql_plot(imp, "missingness", file = "missingness.pdf")
ehql_report(imp, "report.html", source = "New York, 1973", analysis = Ozone ~ Temp)
}
}
