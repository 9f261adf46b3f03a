"""Each morning's order and markdowns, for a shelf that is restocked. See `docs/daily.md`.

shelf        the model's numbers, and what a policy takes and gives
fields       from an item's fields to those numbers
transitions  one day as a Markov decision process
exact        value iteration, and the exact performance of any policy
simulation   the performance of any policy by simulation
rule         the rule for shop volumes, and the simple one
tuning       the choice of their numbers
mornings     one morning as the user states it
maps         a policy's decisions over two of its dimensions
policy       `DailyPolicy`, which chooses a method and answers for one morning
items        the rows of a stock list as items
study        `daily_policy` and `order`
"""

from sellby.shop.daily.policy import DailyPolicy, Decision
from sellby.shop.daily.study import daily_policy, order

__all__ = ["DailyPolicy", "Decision", "daily_policy", "order"]
