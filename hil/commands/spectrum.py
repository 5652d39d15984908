"""`flightsw spectrum`."""

import argparse
import dataclasses
import textwrap
import time
from pathlib import Path

import numpy as np

from drivers.amptek_files import mca
from drivers.amptek_files.mca import Spectrum
from drivers.x123 import procedures
from drivers.x123.acquire import acquire, warm_up
from drivers.x123.settings import UNKNOWN
from drivers.x123.spectra import Counts
from drivers.x123.status import Status
from flightsw.errors import DeviceError, InputError
from hil import console, units
from hil.commands import options
from hil.files.output import new_file
from hil.files.settings import load_config
from hil.files.text import read_text
from hil.runs.folder import printable
from hil.signals import stop_requests

_LONGEST_S = 86_400
_WARM_UP_S = 180.0  # Amptek allows two minutes
_MOST_PLOTTED = 16
_RECORDED_SETTINGS = (
    *("CLCK", "TPEA", "GAIF", "GAIN", "RESL", "TFLA", "TPFA", "PURE", "RTDE", "MCAS", "MCAC"),
    *("SOFF", "AINP", "INOF", "GAIA", "THSL", "TLLD", "THFA", "GATE", "HVSE", "TECS", "PAPS"),
    "PAPZ",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(required=True, metavar="ACTION")

    def action(name: str, summary: str) -> argparse.ArgumentParser:
        return actions.add_parser(name, help=summary, description=summary, allow_abbrev=False)

    gather = action("acquire", "gather a spectrum from a detector and write it as an .mca file")
    gather.set_defaults(action=_acquire)
    gather.add_argument("config", type=Path, metavar="CONFIG")
    units.add_detector(gather)
    options.add_duration(gather, "how long to count (10 s)", 10.0)
    options.add_set(gather)

    show = action("show", "summarise an .mca file")
    show.set_defaults(action=_show)
    show.add_argument("file", type=Path, metavar="FILE")

    plot = action("plot", "draw .mca files in one picture")
    plot.set_defaults(action=_plot)
    plot.add_argument("files", type=Path, nargs="+", metavar="FILE")

    for writer, kind in ((gather, ".mca"), (plot, ".png, .svg or .pdf")):
        writer.add_argument(
            "--out", type=Path, required=True, metavar="FILE", help=f"file to write ({kind})"
        )
        writer.add_argument("--overwrite", action="store_true", help="replace the file")
    for printer in (gather, show):
        options.add_json(printer)


def run(args: argparse.Namespace) -> int:
    args.action(args)
    return 0


def _read(path: Path) -> Spectrum:
    return mca.parse_spectrum(read_text(path, mca.MAX_BYTES), str(path))


def _show(args: argparse.Namespace) -> None:
    _print(_read(args.file), args.json)


def _sketch(counts: Counts, width: int = 64, height: int = 8) -> str:
    """Each column's highest channel, on a logarithmic scale."""
    columns = np.log1p([part.max() for part in np.array_split(counts, min(width, len(counts)))])
    levels = np.ceil(columns / (columns.max() or 1) * height)
    rows = ("".join(np.where(levels >= row, "#", " ")) for row in range(height, 0, -1))
    axis = f"channel 0 to {len(counts) - 1}, log scale".center(len(columns), "-")
    return "\n".join([*map(str.rstrip, rows), axis])


def _print(spectrum: Spectrum, as_json: bool) -> None:
    peak, energies = int(spectrum.counts.argmax()), spectrum.energies()
    in_kev = spectrum.energy_unit.lower() == "kev"
    slow, fast = spectrum.stated("Slow Count"), spectrum.stated("Fast Count")
    facts = {
        "channels": len(spectrum.counts),
        "total_counts": spectrum.total_counts,
        "live_time_s": spectrum.live_time_s,
        "real_time_s": spectrum.real_time_s,
        "start_time": spectrum.start_time or None,
        "serial_number": spectrum.serial_number,
        "slow_count": slow,
        "fast_count": fast,
        "calibration_points": len(spectrum.calibration),
        "peak_channel": peak if spectrum.total_counts else None,
        "peak_kev": None,
    }
    if energies is not None and in_kev and spectrum.total_counts:
        facts["peak_kev"] = round(float(energies[peak]), 3)
    if as_json:
        print(
            console.to_json(
                {**facts, "notes": spectrum.doubts(), "settings": dict(spectrum.settings)}
            )
        )
        return
    for name, value in facts.items():
        if value is not None:
            print(f"{name:20}{printable(str(value))}")
    if spectrum.settings:
        listed = "; ".join(f"{name}={value}" for name, value in spectrum.settings.items())
        print(textwrap.fill(f"{'settings':20}{printable(listed)}", 100, subsequent_indent=" " * 20))
    notes = (f"note: {printable(note)}" for note in spectrum.doubts())
    print("", _sketch(spectrum.counts), *notes, sep="\n")


def _plot(args: argparse.Namespace) -> None:
    if len(args.files) > _MOST_PLOTTED:
        raise InputError(f"{len(args.files)} files: one picture holds up to {_MOST_PLOTTED}")
    spectra = [_read(path) for path in args.files]
    unit = spectra[0].energy_unit
    calibrated = all(s.energies() is not None and s.energy_unit == unit for s in spectra)

    from hil.report import drawing  # matplotlib is slow to import

    with drawing.style():
        figure, (axes,) = drawing.panels(1, 1, height_in=5)
        for k, (path, spectrum) in enumerate(zip(args.files, spectra, strict=True)):
            energies = spectrum.energies() if calibrated else None
            x = np.arange(len(spectrum.counts)) if energies is None else energies
            live = f", {spectrum.live_time_s:.5g} s live" if spectrum.live_time_s else ""
            label = f"{k + 1}: {drawing.label(path.name)}{live}"
            colour = drawing.colour(k, len(spectra))
            axes.step(x, spectrum.counts, where="mid", linewidth=0.8, color=colour, label=label)
        axes.set_yscale("symlog", linthresh=1, linscale=0.3)  # an empty channel stays visible
        axes.yaxis.set_major_formatter("{x:g}")
        axes.set_ylim(bottom=0)
        axes.set_ylabel("counts per channel")
        axes.set_xlabel(f"energy ({drawing.label(unit)})" if calibrated else "channel")
        axes.margins(x=0)
        drawing.legend(figure)
        drawing.save_picture(figure, args.out, args.overwrite)
    print(f"Wrote {args.out}")


def _measured(blank: Spectrum, counts: Counts, status: Status, top_kev: float | None) -> Spectrum:
    """The two times are DPPMCA's: real is the accumulation time, live is that less dead time."""
    accumulation_s = status.accumulation_ms / 1000
    return dataclasses.replace(
        blank,
        counts=counts,
        live_time_s=round(accumulation_s * (1 - status.dead_fraction), 6),
        real_time_s=accumulation_s,
        serial_number=status.serial_number,
        calibration=((0, 0), (len(counts), top_kev)) if top_kev else (),
        status=mca.status_block(status),
    )


def _acquire(args: argparse.Namespace) -> None:
    if args.duration > _LONGEST_S:
        raise InputError(f"--duration {args.duration:g}: the limit is {_LONGEST_S} s")
    config = load_config(args.config, args.overrides)
    number = units.choose_detector(config, args.detector, args.config)
    unit = config.detectors[number - 1]
    settings = units.read_settings(unit)
    progress = console.Progress(f"detector {number}")
    spectrum = failure = None
    with stop_requests() as stop, new_file(args.out, args.overwrite) as partial:

        def report(fraction: float | None, detail: str) -> None:
            if stop.is_set():
                raise KeyboardInterrupt
            progress.show(fraction, detail)

        try:
            with units.connected(config, number) as channel:
                started = channel.run(procedures.start(unit, settings))
                units.log_notes(number, started.notes)
                for cause in warm_up(channel, started, _WARM_UP_S):
                    report(None, f"waiting, {cause}")
                held = channel.run(procedures.read_values(*_RECORDED_SETTINGS))
                blank = Spectrum(
                    np.zeros(0, np.int64),
                    live_time_s=None,
                    real_time_s=None,
                    start_time=time.strftime(mca.TIME_FORMAT),
                    description=f"detector {number}",
                    settings={name: value for name, value in held.items() if value != UNKNOWN},
                )
                for counts, status in acquire(channel, started, args.duration):
                    spectrum = _measured(blank, counts, status, unit.full_scale_kev)
                    report(status.real_ms / 1000 / args.duration, f"{status.slow} counts")
        except (DeviceError, KeyboardInterrupt) as error:
            if spectrum is None:
                raise
            failure = str(error) or "interrupted"
        finally:
            progress.close()
        assert spectrum is not None
        partial.write_text("\n".join([*mca.spectrum_lines(spectrum), ""]), "ascii", newline="\r\n")
    if failure:
        raise DeviceError(f"{failure}; {args.out} holds the first {spectrum.real_time_s:.0f} s")
    _print(spectrum, args.json)
