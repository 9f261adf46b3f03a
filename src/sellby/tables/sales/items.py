"""Names of items that a log spells in several ways."""

import numpy as np
import pandas as pd

from sellby.tables.shop_names import folded_item


def with_one_spelling(names: pd.DataFrame, times: pd.Categorical | None) -> pd.DataFrame:
    """The names, each as it is mostly spelt; the same frame if none has a second spelling.

    Spellings stay apart if each has its own row at the same times, as two items would.
    """
    for column, cells in names.items():
        spellings = cells.cat.categories
        folded = pd.factorize(spellings.map(folded_item))[0]
        if len(set(folded)) == len(folded):
            continue
        counts = pd.Series(np.bincount(cells.cat.codes, minlength=len(folded)))
        usual = counts.groupby(folded).idxmax().to_numpy()[folded]
        respelt = pd.Categorical.from_codes(usual[cells.cat.codes], spellings)
        merged = names.assign(**{column: respelt})
        if times is not None:
            before, after = (each.assign(**{"": times}).duplicated() for each in (names, merged))
            is_changed = usual[cells.cat.codes] != cells.cat.codes
            if (after & ~before)[is_changed].mean() > 0.8:
                continue
        names = merged
    return names
