"""CCSDS reference frames. The flight code's is GCRF; EME2000, 0.02" from it, counts as the same.
Precession and nutation are IAU 2000B, good to about 1 mas."""

import re
from typing import NamedTuple

import numpy as np

from flightsw.arrays import Array
from flightsw.dynamics.roe import hill_axes
from flightsw.geometry import apply, cross, unit
from hil.exchange.timescales import DAY, JD_1970, Instants, earth_orientation

_SPIN_RAD_S = 7.292115146706979e-5
_KINDS = {
    "GCRF": r"EME2000|J2000|GCRF\d?|ICRF\d?",
    "MOD": r"MO[DE](_EARTH)?",
    "TOD": r"TO[DE](_EARTH)?",
    "TEME": r"TEME(OFDATE|OFEPOCH)?",
    "TDR": r"TDR|GRC|GTOD|EFG|PEF|TIRS",
    "ITRF": r"ITRF([-_ ]?(\d\d){1,2})?|ITRS|WGS-?84|IG[SB]\d\d|ECEF|FIXED_EARTH",
}
_OF_EPOCH = r"[MT]OE(_EARTH)?|TEMEOFEPOCH"
_HILL = ("RTN", "RSW", "RIC", "QSW")
_LOCAL = (*_HILL, "LVLH", "TNW", "VNC")
CHOICES = "EME2000, GCRF, ICRF, MOD, TOD, TEME, TDR, GRC or an ITRF"


class Frame(NamedTuple):
    kind: str
    frozen_at: int | None  # the instant whose equator and equinox it keeps

    @property
    def is_earth_fixed(self) -> bool:
        return self.kind in ("TDR", "ITRF")

    def to_inertial(self, instants: Instants) -> Array:
        """(n, 3, 3): takes this frame's components to GCRF's."""
        sky, pole = self._rotations(instants)
        return np.asarray(sky @ pole)

    def inertial_states(self, instants: Instants, states: Array) -> Array:
        if self.kind == "GCRF":
            return states
        sky, pole = self._rotations(instants)
        position, velocity = apply(pole, states[:, :3]), apply(pole, states[:, 3:])
        if self.is_earth_fixed:
            velocity = velocity + cross(np.array([0.0, 0.0, _SPIN_RAD_S]), position)
        return np.concatenate([apply(sky, position), apply(sky, velocity)], axis=-1)

    def _rotations(self, instants: Instants) -> tuple[Array, Array]:
        """To GCRF from axes about the celestial pole, and to those from this frame's."""
        import erfa

        if self.frozen_at is not None:
            instants = np.full_like(instants, self.frozen_at)
        whole, tai = JD_1970 + instants // DAY, instants % DAY / DAY
        tt = tai + 32.184 / 86400
        sky = pole = np.broadcast_to(np.eye(3), (len(instants), 3, 3))
        if self.kind != "GCRF":
            sky = (erfa.pmat00 if self.kind == "MOD" else erfa.pnm00b)(whole, tt)
        if self.kind == "TEME":  # defined by the sidereal time of 1982; UT1 cancels
            sky = erfa.rz(erfa.gst00b(whole, tai) - erfa.gmst82(whole, tai), sky)
        elif self.is_earth_fixed:
            ut1_s, x, y = earth_orientation(instants)
            sky = erfa.rz(erfa.gst00b(whole, tai + ut1_s / 86400), sky)
            if self.kind == "ITRF":
                pole = erfa.pom00(x, y, 0.0)
        return sky.swapaxes(1, 2), pole.swapaxes(1, 2)


def frame_named(name: str, frame_epoch: int | None = None) -> Frame | None:
    """None for a frame that is not read. Raises ValueError."""
    kind = next((kind for kind, names in _KINDS.items() if re.fullmatch(names, name)), None)
    if frame_epoch is None and re.fullmatch(_OF_EPOCH, name):
        raise ValueError(f"{name} needs a REF_FRAME_EPOCH")
    # Elsewhere the keyword only dates the frame's realisation.
    return Frame(kind, frame_epoch if kind in ("MOD", "TOD", "TEME") else None) if kind else None


def is_of_date(name: str) -> bool:
    """Whether it names a frame that is read, and needs no epoch of its own."""
    return not re.fullmatch(_OF_EPOCH, name) and frame_named(name) is not None


def is_local(name: str) -> bool:
    return name.removesuffix("_ROTATING").removesuffix("_INERTIAL") in _LOCAL


def is_hill(name: str) -> bool:
    return name.partition("_")[0] in _HILL


def local_axes(name: str, states: Array) -> Array:
    """Takes inertial components to those of a local orbital frame, as CCSDS defines it."""
    hill = hill_axes(states)
    if is_hill(name):
        return hill
    radial, along, normal = np.moveaxis(hill, -2, 0)
    forward = unit(states[..., 3:])
    axes = {
        "LVLH": (along, -normal, -radial),
        "TNW": (forward, cross(normal, forward), normal),
        "VNC": (forward, normal, cross(forward, normal)),
    }
    return np.stack(axes[name.partition("_")[0]], axis=-2)
