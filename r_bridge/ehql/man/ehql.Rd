\name{ehql}
\alias{ehql}
\alias{mice.impute.ehql}
\title{Impute Data That Are Missing Not at Random}
\description{
Imputes a table \code{m} times, using what is known of the columns' true distributions. The model
is a Gaussian copula over the columns and their missingness indicators, or chained equations, which
also take survey weights, clusters, skipped questions, limits and rules. Use it in place of
\code{\link[mice]{mice}}, and keep the rest of the script.
}
\usage{
ehql(data, aux = NULL, mnar = NULL, types = NULL, exclude = NULL, m = 20,
     seed = NULL, prior = NULL, marginal = "ehql", unordered = "auto",
     backend = "auto", chains = NULL, warmup = NULL, draws = NULL,
     threads = NULL, executor = NULL, progress = interactive(),
     until = "imputations", model = "auto", weights = NULL, cluster = NULL,
     applies = NULL, derived = NULL, censored = NULL, rules = NULL, na = NULL,
     analysis = NULL, predictors = NULL)
}
\arguments{
\item{data}{A data frame, a tibble or a matrix.}
\item{aux}{A list of \code{\link{ehql_aux}} results, named by column. A column may have a list
  of them, one for each group of rows.}
\item{mnar}{The names of the columns that are missing not at random. By default, each
  incomplete column whose \code{aux} says more than its bounds. The others are taken to be
  missing at random.}
\item{types}{Overrides of the inferred types, such as \code{c(visits = "continuous")}. The types
  are \code{"continuous"}, \code{"integer"}, \code{"binary"}, \code{"ordinal"} and
  \code{"categorical"}.}
\item{exclude}{The names of columns to leave as they are.}
\item{m}{The number of imputations.}
\item{seed}{A whole number. Without one it is drawn from R's generator, so that
  \code{\link{set.seed}} repeats the result. With one, R's generator is left alone.}
\item{prior}{The prior on the latent correlation: a name, or a list of a name and options such
  as \code{list(name = "lkj", eta = 2)}. By default \code{"wishart"}. This, \code{marginal},
  \code{unordered} and \code{until} are for the copula alone.}
\item{marginal}{The marginal estimator: a name, or a list by column of names or of lists such as
  \code{list(name = "ehql", points = 10)}.}
\item{unordered}{How unordered factors become latents: \code{"nested"}, \code{"contrasts"} or
  \code{"orthant"}. \code{"auto"} is nested, but for a factor with many levels or a rare one.}
\item{backend}{\code{"auto"}, \code{"numpy"}, \code{"numba"}, \code{"cupy"} or a plugin's name.}
\item{chains, warmup, draws}{By default two chains run until they have converged or reach a cap.
  Given numbers are kept exactly. \code{warmup} and \code{draws} count the sweeps of each chain.}
\item{threads}{The cores to use, by default all. The result does not depend on it.}
\item{executor}{A Python \code{concurrent.futures.Executor}, from \pkg{reticulate}, to run the
  chains. \code{prior}, \code{marginal} and \code{backend} may be Python objects too.}
\item{progress}{Whether to show progress, or a function of \code{stage}, \code{done} and
  \code{expected} to call instead.}
\item{until}{What must converge before the run stops: all that the \code{"imputations"} depend on,
  or every one of the identified \code{"correlations"} too.}
\item{model}{\code{"copula"} or \code{"chained"}. \code{"auto"} is the copula, unless the call has
  one of the arguments below other than \code{na}, or \code{mean}, \code{shares} or \code{where} in \code{aux}.}
\item{weights}{The name of a column of survey weights. What \code{aux} says is then met by weighted
  shares. \code{\link{ehql_pool}} uses them, but mice's \code{with} does not.}
\item{cluster}{The name of a column that groups the rows, such as school or person.}
\item{applies}{Conditions named by column, such as \code{c(packs = "smoker == 'yes'")}. The column
  has a value only where its condition holds, and elsewhere stays \code{NA}.}
\item{derived}{Expressions named by column, such as \code{c(ratio = "waist / hip")}. The column is
  computed from the others. To make a new one, first add it to \code{data} as \code{NA}.}
\item{censored}{The low and high limits of the missing values, as a list by column, such as
  \code{list(lead = c(0, "limit"))}. Each is a number, a column's name or a level. For no limit,
  write \code{NA} or \code{Inf}, or \code{NULL} in a \code{list}.}
\item{rules}{Comparisons that every completed row obeys, such as \code{"onset <= age"}.}
\item{na}{Codes that mean missing, for all columns as in \code{c(-9, -8)}, or by column as in
  \code{list(smoker = c(7, 9))}. They are \code{NA} in the result's \code{data} too.}
\item{analysis}{The one regression that you will fit, such as \code{Surv(time, died) ~ arm * x},
  with the terms that \code{\link{ehql_pool}} takes. The imputations are compatible with it, and
  \code{ehql_pool(imp)} pools it. A response with two levels means logistic regression.}
\item{predictors}{What predicts each of some columns, as in \code{list(bmi = ~ age + sex)} or
  \code{list(bmi ~ age + sex)}. A dot stands for all the rest, so \code{~ . - year} drops a column
  and \code{~ . + arm:z} adds a term. Or a \code{predictorMatrix} of 0 and 1, as for
  \code{\link[mice]{mice}}: a 0 keeps that column from predicting the row's. Here and in
  \code{analysis}, text in place of a formula is in ehql's own language, and is not run as R.}
}
\details{
Columns keep their classes, levels and labels. \code{Date}, \code{POSIXct} and \code{difftime} columns
are imputed too. Identifiers and free text are not modelled, with a warning, and their missing
values stay missing. A labelled column whose observed values all have labels
is imputed as an unordered factor, unless \code{types} names it. SPSS's user-missing values count as
missing. A tibble loses its grouping, and a \code{data.table} becomes a data frame.

A \code{difftime} is imputed as a number in its own units. Where an expression sets it beside another
time, as in \code{rules = "wait < stay"}, it is a duration. A derived one must be in days.

mice parses the names that it plots, so there the column \code{blood lead} is \code{blood.lead}. Its
\code{densityplot} and \code{stripplot} then also need \code{na.groups = `blood lead`}.

Conditions, expressions and rules are text, and are not run as R. They may have column names (in
backticks if they have spaces), numbers, quoted levels, arithmetic,
comparisons, \code{in}, \code{and}, \code{or}, \code{not}, and \code{log}, \code{exp}, \code{sqrt},
\code{abs}, \code{min}, \code{max} and \code{round}.

Errors have class \code{ehql_error}, and warnings have class
\code{ehql_warning}. An interrupt ends the run and keeps the draws so far, with a warning.

\code{\link[mice]{mice.mids}} would carry on with mice's own methods, which take the data to be
missing at random and so undo the correction. The result therefore names its method
\code{"ehql"}, on which \code{mice.mids} stops. For a longer run, raise \code{draws}. To carry on
under MAR all the same, first set \code{imp$method <- mice::make.method(imp$data)}.
}
\value{
A \code{mids}, as from \code{\link[mice]{mice}}. Each line of its \code{plot} is the stretch of a chain that
leads up to one imputation. It also holds the fit, for the functions below.
}
\references{
Feldman, Reiter and Kowal (2024). Gaussian Copula Models for Nonignorable Missing Data Using
Auxiliary Marginal Quantiles. arXiv:2406.03463.
}
\seealso{\code{\link{ehql_setup}}, which installs the Python side. For the result:
\code{\link{ehql_summary}}, \code{\link{ehql_plot}}, \code{\link{ehql_describe}},
\code{\link{ehql_pool}}, \code{\link{ehql_sensitivity}}, \code{\link{ehql_apply}} and
\code{\link{ehql_write}}.}
\examples{
if (ehql_available()) {
  # Suppose that another monitor puts the summer's median ozone at 34.
  known <- list(Ozone = ehql_aux(quantiles = c("0.5" = 34), bounds = c(0, Inf)))
  imp <- ehql(airquality[c("Ozone", "Temp")], aux = known, m = 5, seed = 1)
  print(summary(mice::pool(with(imp, lm(Ozone ~ Temp)))))

  # Suppose instead that ozone went unrecorded only when it was under 20.
  imp <- ehql(airquality[c("Ozone", "Temp")], censored = list(Ozone = c(0, 20)), m = 5, seed = 1)
  print(range(imp$imp$Ozone))
}
}
