# Run one R peer: Rscript covariance.R PEER FOLDER N P LAMBDA THREADS
#
# Reads FOLDER/samples.f8 (N x P doubles, row by row). Writes the nonzeros of the answer to FOLDER/answer.f8 as
# zero-based (row, column, value) triples, and the time from data in memory to the matrix to FOLDER/seconds.
# Every peer keeps its default tolerance.

args <- commandArgs(trailingOnly = TRUE)
peer <- args[1]
folder <- args[2]
n <- as.integer(args[3])
p <- as.integer(args[4])
lambda <- as.numeric(args[5])
threads <- as.integer(args[6])

correlation <- function(x) crossprod(scale(x)) / (n - 1)

solvers <- list(
  glassoFast = function(x) glassoFast::glassoFast(correlation(x), lambda)$wi,
  glasso = function(x) glasso::glasso(correlation(x), lambda)$wi,
  QUIC = function(x) QUIC::QUIC(correlation(x), lambda, msg = 0)$X,
  huge = function(x) huge::huge(correlation(x), lambda, method = "glasso", verbose = FALSE)$icov[[1]],
  # BigQuic divides by n - 1, and its default of 5 iterations stops it short of its own tolerance.
  BigQuic = function(x) {
    fit <- BigQuic::BigQuic(scale(x), lambda = lambda, numthreads = threads, maxit = 100, seed = 1, use_ram = TRUE)
    fit$precision_matrices[[1]]
  }
)

suppressMessages(library(peer, character.only = TRUE))
x <- matrix(readBin(file.path(folder, "samples.f8"), "double", n * p), n, p, byrow = TRUE)
began <- Sys.time()
a <- solvers[[peer]](x)
seconds <- as.numeric(Sys.time() - began, units = "secs")

# Column by column, so that writing the answer adds nothing to the peak memory.
answer <- file(file.path(folder, "answer.f8"), "wb")
for (j in seq_len(p)) {
  column <- a[, j]
  i <- which(column != 0 | is.na(column))
  if (length(i)) writeBin(as.double(rbind(i - 1, j - 1, column[i])), answer)
}
close(answer)
cat(seconds, file = file.path(folder, "seconds"))
