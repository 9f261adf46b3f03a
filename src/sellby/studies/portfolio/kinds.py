"""Whether an extension is written for one product, or for the model of them all."""

import io
from contextlib import redirect_stdout

from sellby.models.assortment import build_assortment
from sellby.models.build import build_model
from sellby.models.extension import Extend
from sellby.scenario import Scenario


def is_for_one_product(extend: Extend) -> bool:
    """It is if it asks a model with no products for a part that only a product has."""
    empty = build_assortment({}, {}, {})
    try:
        with redirect_stdout(io.StringIO()):
            extend(empty)
    except AttributeError as error:
        name = str(error).removesuffix("'").rpartition("'")[2]
        is_field = name in Scenario.model_fields
        return "ConcreteModel" in str(error) and (
            is_field or hasattr(build_model("example1"), name)
        )
    except Exception:  # It looked for a product, or it is broken, as the real run will tell.
        return False
    return False
