"""Orbit files for tests, written from an integration that shares no code with their readers."""

from datetime import UTC, datetime, timedelta

import numpy as np
from scipy.integrate import solve_ivp

EPOCH = datetime(2026, 3, 20, 12, tzinfo=UTC)
AT_EPOCH = "epoch = 2026-03-20T12:00:00Z"
GEO = np.array([15707.9, -39137.1, -695.7, 2.8514, 1.14564, -0.07139])  # km and km/s
LEO = np.array([-4986.026, -3800.912, 2615.051, 4.86633, -2.774321, 5.229345])
AXES = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")


def flown(state, times_s):
    """Under J2, from t = 0 to each time."""

    def rates(_, y):
        r = np.linalg.norm(y[:3])
        oblate = 1.5 * 1.08262668e-3 * (6378.137 / r) ** 2
        pull = 1 + oblate * (np.array([1, 1, 3]) - 5 * (y[2] / r) ** 2)
        return np.append(y[3:], -398600.4418 * y[:3] / r**3 * pull)

    times_s = np.atleast_1d(np.asarray(times_s, float))
    found = np.empty((len(times_s), 6))
    for side, end_s in ((times_s >= 0, times_s.max() + 1), (times_s < 0, times_s.min() - 1)):
        if side.any():
            options = {"rtol": 1e-11, "atol": 1e-12, "dense_output": True}
            path = solve_ivp(rates, (0, end_s), state, "DOP853", **options)
            found[side] = path.sol(times_s[side]).T
    return found


def hill(state):
    """Rows: radial, along track, normal."""
    radial, normal = state[:3], np.cross(state[:3], state[3:])
    return np.array(
        [axis / np.linalg.norm(axis) for axis in (radial, np.cross(normal, radial), normal)]
    )


def burnt(state, dv_m_s):
    return state + np.append(np.zeros(3), 1e-3 * np.array(dv_m_s) @ hill(state))


def at(t_s, epoch=EPOCH):
    return f"{epoch + timedelta(seconds=float(t_s)):%Y-%m-%dT%H:%M:%S.%f}"


def keywords(values):
    return "".join(f"{key} = {value}\n" for key, value in values.items() if value is not None)


def elements(values):
    return "".join(f"<{key}>{value}</{key}>" for key, value in values.items() if value is not None)


def header(kind, version="2.0"):
    return f"CCSDS_{kind}_VERS = {version}\nCREATION_DATE = 2026-01-01T00:00:00\nORIGINATOR = T\n"


def metadata(**changes):
    names = {"OBJECT_NAME": "SERVICER", "OBJECT_ID": "2026-001A", "CENTER_NAME": "EARTH"}
    return names | {"REF_FRAME": "EME2000", "TIME_SYSTEM": "UTC"} | changes


def segment(times, states, **changes):
    """`times` are stamps, or seconds from EPOCH."""
    stamps = [each if isinstance(each, str) else at(each) for each in times]
    span = {"START_TIME": stamps[0], "STOP_TIME": stamps[-1]}
    rows = (f"{s} {' '.join(f'{x:.9f}' for x in y)}\n" for s, y in zip(stamps, states, strict=True))
    return f"META_START\n{keywords(metadata(**span | changes))}META_STOP\n{''.join(rows)}"


def oem(*segments):
    return header("OEM") + "".join(segments)


def xml(kind, values, data, version="2.0"):
    return (
        f'<?xml version="1.0"?>\n<ndm>\n<{kind.lower()} id="CCSDS_{kind}_VERS" version="{version}">'
        "<header><CREATION_DATE/><ORIGINATOR/></header>\n<body><segment>\n"
        f"<metadata>{elements(values)}</metadata>\n<data>\n{data}</data></segment></body>"
        f"</{kind.lower()}></ndm>\n"
    )


def state_vector(t_s, state):
    return {"EPOCH": at(t_s)} | dict(zip(AXES, state, strict=True))


def place_km(servicer):
    """Where the config's mean elements put the craft at t = 0."""
    from flightsw.dynamics import brouwer
    from flightsw.dynamics.elements import from_classical

    angles = servicer.i_deg, servicer.raan_deg, servicer.argp_deg, servicer.mean_anomaly_deg
    mean = from_classical([1e3 * servicer.a_km, servicer.e, *np.radians(angles)])
    return brouwer.to_state(mean) / 1e3
