\name{ehql_pool}
\alias{ehql_pool}
\alias{ehql_test}
\title{Pool an Analysis Under the Survey Design}
\description{
\code{ehql_pool} fits a regression to each completed table and combines them by Rubin's rules.
\code{ehql_test} is the pooled Wald test of two nested formulas, as \code{\link[mice]{D1}} is.

Unlike mice's \code{with} and \code{pool}, they know the fit's \code{weights} and \code{cluster}.
With those, \code{strata} or \code{psu}, the variances and the degrees of freedom follow the design.
}
\usage{
ehql_pool(imp, analysis = NULL, family = NULL, quantile = NULL, level = 0.95,
          df_complete = NULL, strata = NULL, psu = NULL, subset = NULL,
          exponentiate = FALSE)
ehql_test(imp, full, reduced, family = NULL, quantile = NULL,
          df_complete = NULL, strata = NULL, psu = NULL, subset = NULL)
}
\arguments{
\item{imp}{The result of \code{\link{ehql}} or \code{\link{ehql_load}}, unedited.}
\item{analysis}{A formula. Or a function of a completed data frame, which returns a model with
  \code{coef} and \code{vcov} methods, or \code{list(estimates, variances)}. A function must use any
  weights and design itself. By default, the \code{analysis} that was given to \code{\link{ehql}},
  which is logistic if its response has two levels.}
\item{full, reduced}{Two formulas, the second nested in the first.}
\item{family}{Fit the formula as a GLM: \code{binomial}, \code{poisson}, \code{gaussian},
  \code{Gamma} or \code{inverse.gaussian}, in any form that \code{\link[stats]{glm}} takes. Under a
  design, the standard errors are those of the quasi family.}
\item{quantile}{Fit the formula as a regression for this quantile.}
\item{level}{The confidence level.}
\item{df_complete}{The degrees of freedom that a table without missing values would have. By default
  the model's residual ones or, under a design, the PSUs less the strata.}
\item{strata, psu}{The columns of the strata and of the primary sampling units, as in
  \code{"region"} or \code{~region}. \code{psu} is by default the fit's \code{cluster}.}
\item{subset}{A condition such as \code{age >= 18}, which is evaluated in each completed table.
  \code{NA} counts as \code{FALSE}. Variances keep the whole design. It may also be a function of
  the table, or text in the form that \code{\link{ehql}} takes for its conditions.}
\item{exponentiate}{Whether to give odds, rate or hazard ratios. \code{std_error} stays on the log scale.}
}
\details{
A formula has R's usual operators. Its variables may use arithmetic, comparisons, \code{\%in\%},
\code{&}, \code{|}, \code{!}, \code{I}, \code{log}, \code{log2}, \code{log10}, \code{log1p},
\code{exp}, \code{sqrt}, \code{abs}, \code{floor}, \code{ceiling}, \code{round}, \code{pmin},
\code{pmax}, \code{ifelse}, \code{as.numeric}, \code{factor} and \code{relevel}, and a binomial
response \code{cbind}. A term may be an \code{offset}, or a spline by \code{bs} or \code{ns}, whose
knots are placed once, by the observed values. Beyond the outer knots a spline is a straight line.
For anything else, give a function.

Both functions warn of a term that the imputation model left out, shrank or cannot hold, unless
little is missing. The cure is to give the formula to \code{\link{ehql}} as its \code{analysis}.

The response \code{Surv(time, event)} gives Cox's regression, with Efron's rule for ties. The event
is \code{TRUE}, the larger of two numbers, or the second of two levels.

Every factor gets treatment contrasts against its first level in use, an ordered one included. A
character column's levels are sorted as in the C locale.
}
\value{
\code{ehql_pool} gives a data frame with a row for each \code{term}: \code{estimate},
\code{std_error}, \code{df}, \code{p_value}, \code{ci_low}, \code{ci_high} and \code{fmi}, the
fraction of missing information. Under it are printed the rows used, the design and the event.

\code{ehql_test} gives one row: the F \code{statistic}, \code{df1}, \code{df2} and \code{p_value}.
}
\examples{
if (ehql_available()) {
  imp <- ehql(airquality[c("Ozone", "Temp", "Wind", "Month")], analysis = Ozone ~ Temp * Wind,
              m = 5, seed = 1)
  print(ehql_pool(imp))
  print(ehql_pool(imp, Ozone ~ log(Temp), psu = ~Month))
  print(ehql_pool(imp, Ozone > 60 ~ Temp, binomial, subset = Month > 5, exponentiate = TRUE))
  print(ehql_pool(imp, function(d) lm(Ozone ~ poly(Temp, 2), d)))
  print(ehql_test(imp, Ozone ~ Temp * Wind, Ozone ~ Temp))
}
}
