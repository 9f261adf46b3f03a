"""The elastic curve, for all items of a log together. `docs/fit.md` has the model.

design          a row of covariates for each period, in groups that share a prior
regression      each item's coefficients, drawn toward its pool's
least_squares   one step of that
forecast        the demand in other periods
fitting         one run of the regression, with its fitted values
limits          the prices and ages that a plan is kept to
estimates       a scenario's fields from those, and what the sales cannot tell
"""
