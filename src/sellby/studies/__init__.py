"""Work over many solves: batches, comparisons, sensitivity, portfolios and the paper."""
