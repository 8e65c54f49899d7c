# Rscript through_r.R FILE...: reads each h5ad file's `uns` into R, and writes it back in place.
#
# It loses what anndataR 0.99 loses. Integers are read as R's, of 32 bits, and a larger one comes
# back as NaN. An array of one value comes back as a scalar. Booleans pass through factors,
# and come back as integers, since Debian 12's rhdf5 cannot write them as anndataR does.
library(rhdf5)

read_part <- function(file, name) {
  if (h5readAttributes(file, name)[["encoding-type"]] == "dict") {
    group <- H5Gopen(file, name)
    on.exit(H5Gclose(group))
    inside <- h5ls(group, recursive = FALSE)$name
    return(sapply(inside, function(part) read_part(file, file.path(name, part)), simplify = FALSE))
  }
  value <- suppressWarnings(h5read(file, name))
  if (is.factor(value)) structure(as.logical(value), dim = dim(value)) else value
}

stored_type <- function(value) {
  if (is.character(value)) {
    type <- H5Tcopy("H5T_C_S1")
    H5Tset_size(type, NULL)
    H5Tset_cset(type, "UTF-8")
  } else {
    type <- if (is.integer(value)) "H5T_STD_I64LE" else "H5T_IEEE_F64LE"
  }
  type
}

write_part <- function(file, name, value) {
  if (is.list(value)) {
    part <- H5Gcreate(file, name)
    for (inner in names(value)) write_part(file, file.path(name, inner), value[[inner]])
    encoding <- c("dict", "0.1.0")
  } else {
    is_scalar <- length(value) == 1 && !is.matrix(value)
    if (is.logical(value)) storage.mode(value) <- "integer"
    if (is.integer(value) && anyNA(value)) value <- as.numeric(value)
    space <- if (is_scalar) H5Screate("H5S_SCALAR") else H5Screate_simple(dim(as.array(value)))
    part <- H5Dcreate(file, name, stored_type(value), space)
    H5Dwrite(part, value)
    kind <- if (is.character(value)) "string" else if (is_scalar) "numeric-scalar" else "array"
    encoding <- c(kind, "0.2.0")
  }
  for (k in 1:2) {
    attribute <- c("encoding-type", "encoding-version")[k]
    h5writeAttribute(encoding[k], part, attribute, asScalar = TRUE, variableLengthString = TRUE)
  }
  if (is.list(value)) H5Gclose(part) else H5Dclose(part)
}

for (path in commandArgs(trailingOnly = TRUE)) {
  file <- H5Fopen(path)
  uns <- read_part(file, "uns")
  h5delete(file, "uns")
  write_part(file, "uns", uns)
  h5closeAll()
}
