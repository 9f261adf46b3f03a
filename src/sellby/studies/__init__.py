"""Work over many solves: batches, comparisons, sensitivity, portfolios, fits, the paper."""
