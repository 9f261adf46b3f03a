"""Whether a log supports a lasting change of price. `docs/advice.md` has the method.

A fit is led by short promotions, and reads every unrecorded cause of sales as an effect of price.

days          the log as an item's total for each day, beside what the fit expects
lasting       how sales moved when a price changed for weeks, and whether that was foreseen
side_effects  dips after promotions, sales taken from other items, and ceilings
verdicts      the columns that come of it
"""
