"""The Pyomo blocks that hold a product. On them, an analyst's component may take a figure's name.

`sellby.compatibility` has the rule. An ordinary block would log a warning, or refuse the name.
"""

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData, declare_custom_block
from pyomo.core.base.component import Component

ProductBlocks: type[pyo.Block]
"""An indexed block of products. The decorator below defines it."""


@declare_custom_block(name="ProductBlocks")
class ProductData(BlockData):
    """One product's block."""

    def __setattr__(self, name: str, value: object) -> None:
        if isinstance(value, Component) and value is not self.__dict__.get(name):
            self._free_name(name)
        super().__setattr__(name, value)

    def add_component(self, name: str, val: Component) -> None:
        self._free_name(name)
        super().add_component(name, val)

    def _free_name(self, name: str) -> None:
        blueprint = self.__dict__.get("blueprint")
        figure = blueprint.replaceable.get(name) if blueprint else None
        if figure is not None and self.component(name) is figure:
            self.del_component(name)


class ProductModel(ProductData, pyo.ConcreteModel):
    """A ConcreteModel of one product."""
