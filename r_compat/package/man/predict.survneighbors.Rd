\name{predict.survneighbors}
\alias{predict.survneighbors}
\alias{neighbors}
\title{Predictions, and the Rows Behind Them}
\description{
  \code{predict} gives survival or risks, and \code{neighbors} the training rows that they come
  from. With riskRegression, \code{predictRisk} and \code{Score} work too.
}
\usage{
\method{predict}{survneighbors}(object, newdata, times, type = NULL, cause = NULL,
        given = NULL, within = NULL, ...)

neighbors(object, newdata, top = NULL, with_rows = FALSE)
}
\arguments{
  \item{object}{A model from \code{\link{survneighbors}}.}
  \item{newdata}{A data frame. Each row is a subject whose features stay as they are.}
  \item{times}{Times that count from 0.}
  \item{type}{\code{"survival"} or \code{"risk"}. The default is survival, unless \code{cause} is
    given.}
  \item{cause}{The label of a competing cause, for its cumulative incidence.}
  \item{given}{The time that the subjects have reached, or one for each row.}
  \item{within}{In place of \code{times}, spans that count from \code{given}.}
  \item{...}{Refused, so that a misspelled argument is noticed.}
  \item{top}{Keeps only so many of each subject's heaviest neighbors.}
  \item{with_rows}{Adds the neighbors' outcomes and features.}
}
\value{
  \code{predict} gives a matrix with a row for each subject and a column for each time.
  \code{neighbors} gives a data frame with the subject's \code{row}, the \code{neighbor} (its id, or
  its row in the training data) and its \code{weight}. Rows count from 1.
}
