"""The ramp and freshness curves, fitted to each item by itself.

curves       the units expected in a period, and their gradient
scoring      the parameters that make the sales most likely, for all items at once
estimates    which of those the sales really identify, and how well
support      whether the best policy stays where there are sales to go by
fields       a scenario's fields from those
"""
