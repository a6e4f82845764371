"""Settings that are valid, but probably do not do what was meant."""

from collections.abc import Iterator

import numpy as np

from headrace.core.interfaces import Note
from headrace_plugins.models.files.halves import half_settings
from headrace_plugins.models.valley.spec import DamSpec


def doubts(dams: list[DamSpec], listed: bool) -> Iterator[Note]:
    """`listed` dams come from a spreadsheet, whose defaults reach dams that have no use for them."""
    duties = {
        ("min_release", "shortfall_penalty"): [bool(np.any(dam.min_release) or np.any(dam.min_flow)) for dam in dams],
        ("guide_volume", "guide_penalty"): [np.max(dam.guide_volume) > dam.min_volume for dam in dams],
        ("target", "final_penalty"): [
            dam.target > dam.min_volume and not (listed and dam.target == dam.initial and not dam.final_penalty)
            for dam in dams
        ],
    }
    yield from half_settings(dams, duties, shared=listed)
    for dam in dams:
        turbine, has_energy = dam.turbine, "energy" in dam.model_fields_set
        if turbine and turbine.max_flow and not (turbine.power or turbine.curve or has_energy):
            earns = "gives no energy" if turbine.power == 0 else "is taken to give 1 MWh for each hm3"
            yield Note(f"{dam.name}: its turbine has no power, and {earns}. Give `power` in MW, or `energy`.", True)
        if turbine and turbine.curve and has_energy and dam.energy != 1:
            yield Note(f"{dam.name}: `energy` does nothing beside the turbine's curve. Remove one of them.", True)
        if has_energy and dam.energy != 1 and dam.turbine is None:
            yield Note(f"{dam.name}: `energy` does nothing without a `turbine`. Add one, or remove it.", True)
