\name{survneighbors}
\alias{survneighbors}
\alias{print.survneighbors}
\alias{summary.survneighbors}
\alias{coef.survneighbors}
\alias{Surv}
\title{Fit a Model of Individual Survival Curves}
\description{
  Fits a method of the Python package survneighbors. R must be started with
  \code{RETICULATE_PYTHON} set to the Python that has that package.
}
\usage{
survneighbors(formula, data, method = "auto", ..., missing = "learn",
              weights, id, cluster)
}
\arguments{
  \item{formula}{On the left, \code{Surv(time, status)} or \code{Surv(start, stop, status)}. A
    factor as the status gives competing causes, and its first level is censoring. On the right,
    variables or functions of them that give one column, and \code{cluster()}. The method
    \code{"cox"} also takes \code{strata()} and interactions of two features. Any other term is
    refused.}
  \item{data}{A data frame.}
  \item{method}{\code{"auto"}, \code{"knn"}, \code{"kernel"}, \code{"radius"}, \code{"cdfreg"},
    \code{"forest"}, \code{"forestkernel"}, \code{"cox"} or \code{"boostedcox"}.}
  \item{...}{The method's parameters, such as \code{k = c(20, 50)}, and the settings of the fit,
    such as \code{seed} and \code{tail}, under their names in Python.}
  \item{missing}{What becomes of \code{NA} among the features: \code{"learn"} takes it for
    information. The others are \code{"impute"}, \code{"drop"} and \code{"error"}.}
  \item{weights, id, cluster}{Columns of \code{data}, for which a dot in the formula does not
    stand. Start/stop rows need \code{id}.}
}
\value{
  A model of class \code{survneighbors}, which \code{saveRDS} can save. \code{coef} gives a Cox
  model's coefficients. Errors and warnings have
  the classes \code{survneighbors_error} and \code{survneighbors_warning}.
}
\seealso{\code{\link{predict.survneighbors}}, \code{\link{save_model}}}
\examples{
if (nzchar(Sys.getenv("RETICULATE_PYTHON"))) {
  survneighbors(Surv(time, status) ~ age + sex + ph.karno, survival::lung, "cox")
}
}
