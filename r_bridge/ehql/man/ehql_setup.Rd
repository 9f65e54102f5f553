\name{ehql_setup}
\alias{ehql_setup}
\alias{ehql_available}
\title{Set Up the Python Side}
\description{
\code{ehql_setup} installs ehql's Python package, or points to a Python that has it, and
remembers the choice for later sessions. \code{ehql_available} says whether it loads.
}
\usage{
ehql_setup(checkout = NULL, python = NULL)
ehql_available()
}
\arguments{
\item{checkout}{The top folder of ehql's source. It is installed with pip, which downloads its
  dependencies, into a virtual environment under \code{tools::R_user_dir("ehql")}.}
\item{python}{Python 3.11 or later, by default the first on the path. With \code{checkout} it
  makes the environment. Alone, it must already have ehql, and nothing is installed.}
}
\details{
The environment variable \code{RETICULATE_PYTHON} overrides the choice, as does a Python that
\pkg{reticulate} has already started.
}
\value{
\code{ehql_setup} returns the path of the chosen Python, invisibly. \code{ehql_available}
returns \code{TRUE} or \code{FALSE}.
}
\examples{
\dontrun{
ehql_setup("~/ehql")
ehql_setup(python = "~/ehql/.venv/bin/python")
}
ehql_available()
}
