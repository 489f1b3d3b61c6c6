"""Pick-up circuits: inductance, SQUIDs, flux, balance, figures of merit and thin-film layout."""

from .balance import balance_integral, gradiometer_order, imbalance, path_balance
from .film import Film, FilmRules, lay_out
from .flux import dipole_flux, magnetic_dipole_flux
from .inductance import (
    Wire,
    circle_inductance,
    mutual_inductance,
    path_inductance,
    rectangle_inductance,
)
from .masks import write_dxf, write_svg
from .merit import Merit, Target, figures_of_merit, gradient_sensitivity, response_map
from .squids import Squid, squid_preset
from .strips import Strip
from .winding_errors import Environment, Tolerances

__all__ = [
    "Environment",
    "Film",
    "FilmRules",
    "Merit",
    "Squid",
    "Strip",
    "Target",
    "Tolerances",
    "Wire",
    "balance_integral",
    "circle_inductance",
    "dipole_flux",
    "figures_of_merit",
    "gradient_sensitivity",
    "gradiometer_order",
    "imbalance",
    "lay_out",
    "magnetic_dipole_flux",
    "mutual_inductance",
    "path_balance",
    "path_inductance",
    "rectangle_inductance",
    "response_map",
    "squid_preset",
    "write_dxf",
    "write_svg",
]
