"""Figures of merit for an array over a head."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...analyse.dipoles import predict_localisation, simulate_localisation, whitener
from ...analyse.dipoles.scenes import Scene, usable_channels
from ...analyse.dipoles.whitening import noise_covariance
from ...sim.arrays import SensorArray
from ...sim.calibration import Accuracy
from ...sim.head import Dipoles, Sphere, head_under
from ...sim.support.checks import Floats, finite_array, positive
from ...sim.support.errors import InputError
from ...sim.support.execution import Execution
from ...sim.support.statistics import Estimate, rms_estimate

_PLACES_IN_LAYER = 12


def information_capacity(signal: ArrayLike, noise: ArrayLike) -> float:
    """Bits a sample: ½ Σ log₂(1 + λ), over the eigenvalues of the whitened signal's covariance.

    `signal` is a covariance (channels, channels). `noise` is one s.d., one for each channel, or a
    covariance.
    """
    covariance = finite_array(signal, (-1, -1), "signal")
    white = whitener(noise_covariance(noise, len(covariance)))
    ratios = np.linalg.eigvalsh(white @ covariance @ white.T)
    return float(np.log2(1 + np.maximum(ratios, 0)).sum() / 2)


@dataclass(frozen=True, kw_only=True)
class Task:
    """What an array is asked to do. Lengths are in metres and moments in A·m.

    Parameters
    ----------
    depths, half_angle : test dipoles lie at these depths under the scalp, within this many radians
        of the array's axis: twelve places at each depth, and two tangential directions at each.
    moment : of each test dipole.
    brain_noise : root of the summed mean squares of background dipoles, which hinder localisation.
    activity : the same measure of the whole brain's signal, for the information capacity.
    calibration : RMS errors of the channels, if any.
    """

    head_radius: float = 0.09
    depths: tuple[float, ...] = (0.02, 0.035, 0.05)
    half_angle: float = np.radians(30)
    moment: float = 2e-8
    brain_noise: float = 0.0
    activity: float = 1e-7
    calibration: Accuracy | None = None

    def __post_init__(self) -> None:
        for name in ("head_radius", "moment", "activity"):
            positive(getattr(self, name), name)
        positive(self.brain_noise, "brain_noise", zero=True)
        if not self.depths or not 0 <= self.half_angle <= np.pi:
            raise InputError("Give at least one depth, and a half_angle from 0 to 180°.")

    def dipoles(self, scene: Scene) -> Dipoles:
        """The test dipoles in the head of `scene`, depth by depth."""
        layers = [scene.layer(each, self.half_angle, _PLACES_IN_LAYER) for each in self.depths]
        return scene.both_ways(np.vstack(layers), self.moment)


@dataclass(frozen=True, eq=False)
class Merit:
    """How an array does at a task.

    `error` is the RMS localisation error in metres over all test dipoles, from the linearised fit,
    and `by_depth` (depths,) the same for each depth. `simulated` is the Monte Carlo value, if it
    was asked for. `information` is in bits a sample.
    """

    array: SensorArray
    head: Sphere
    error: float
    by_depth: Floats
    information: float
    simulated: Estimate | None = None


def rate_array(
    array: SensorArray,
    task: Task,
    *,
    noise: ArrayLike,
    gap: float = 0.015,
    head: Sphere | None = None,
    trials: int = 0,
    seed: int = 0,
    execution: Execution | None = None,
) -> Merit:
    """Localisation error and information capacity of the array's good signal channels.

    `noise` is their s.d. in tesla. Unless `head` is given, one is placed under the array with its
    scalp `gap` metres from the nearest turn. With `trials`, the error is simulated as well.
    """
    array = array.select(usable_channels(array))
    head = head or head_under(array, radius=task.head_radius, gap=gap)
    scene = Scene(array, head, noise, task.brain_noise)
    dipoles = task.dipoles(scene)
    errors = predict_localisation(
        scene.forward, *dipoles, noise=scene.noise, calibration=task.calibration
    ).rms
    by_depth = np.sqrt(np.mean(errors.reshape(len(task.depths), -1) ** 2, axis=1))
    simulated = None
    if trials:
        found = simulate_localisation(
            scene.forward,
            *dipoles,
            noise=scene.noise,
            calibration=task.calibration,
            radius=scene.search_radius,
            trials=trials,
            seed=seed,
            execution=execution,
        )
        simulated = rms_estimate(np.mean(found.distances**2, axis=1))
    information = information_capacity(task.activity**2 * scene.unit_brain, scene.sensor_sd)
    return Merit(
        array, head, float(np.sqrt(np.mean(by_depth**2))), by_depth, information, simulated
    )
