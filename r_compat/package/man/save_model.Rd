\name{save_model}
\alias{save_model}
\alias{load_model}
\alias{without_rows}
\title{Save a Model, or Hand It Over}
\description{
  \code{save_model} and \code{load_model} use the file that Python and the command line use. It
  holds no formula, so use \code{saveRDS} for a model with terms such as \code{log(age)}.

  Either file contains the training rows, unless the model is one \code{without_rows}.
}
\usage{
save_model(object, path)

load_model(path)

without_rows(object, min_subjects = 10)
}
\arguments{
  \item{object}{A model from \code{\link{survneighbors}}.}
  \item{path}{The file.}
  \item{min_subjects}{The fewest subjects behind any sum that the model keeps.}
}
\value{\code{load_model} and \code{without_rows} give a model, and \code{save_model} the path.}
