"""One file for each kind of equipment. `base.py` says what a component is."""

from sdmgbs_decomp.model.components.battery import Batteries
from sdmgbs_decomp.model.components.capacitor import Capacitors
from sdmgbs_decomp.model.components.generator import Generators
from sdmgbs_decomp.model.components.load import Loads
from sdmgbs_decomp.model.components.pv import Pv
from sdmgbs_decomp.model.components.regulator import Regulators
from sdmgbs_decomp.model.components.shunt import Shunts

COMPONENTS = (Loads(), Pv(), Shunts(), Capacitors(), Batteries(), Generators(), Regulators())
