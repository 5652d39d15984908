"""`flightsw campaign`."""

import argparse
import time
from pathlib import Path

import structlog

from flightsw.errors import InputError
from hil import console
from hil.commands import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", help="a built-in name, such as case1, or a file")
    parser.add_argument(
        "--runs", type=options.counting, required=True, metavar="N", help="runs at each point"
    )
    options.add_out(parser)
    parser.add_argument("--resume", action="store_true", help="carry on the campaign in DIR")
    options.add_length(parser)
    options.add_seed(parser)
    options.add_set(parser)
    options.add_method(parser)
    parser.add_argument(
        "--sweep",
        action="append",
        default=[],
        metavar="KEY=A,B",
        help="run at each value of a config key; several sweeps give every combination",
    )
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--workers", type=options.counting, metavar="N", help="local processes (one a core)"
    )
    where.add_argument("--scheduler", metavar="ADDRESS", help="use this Dask scheduler's workers")
    options.add_json(parser)


def run(args: argparse.Namespace) -> int:
    from hil.campaign import jobs, ranking, wording
    from hil.campaign.folder import CampaignFolder
    from hil.campaign.plan import plan
    from hil.report import write_report
    from hil.report.wording import date_text
    from hil.runs.folder import save_summary
    from hil.version import version

    started = time.monotonic()
    if args.resume and args.overwrite:
        raise InputError("--resume and --overwrite: give one or the other")
    if args.scheduler is not None and not args.scheduler.strip():
        raise InputError("--scheduler: the address is empty")
    points = plan(
        args.scenario, args.overrides, args.sweep, args.runs, (args.orbits, args.duration)
    )
    folder = CampaignFolder(args.out, points, args.runs, args.seed)
    # More processes than jobs, or than a few a core, only use up memory.
    workers = min(args.workers or jobs.cores(), len(points) * (args.runs + 1), 4 * jobs.cores())
    # The cluster is reached first, so that a wrong address costs no earlier results.
    with jobs.cluster(args.scheduler) if args.scheduler else jobs.local(workers) as executor:
        if args.resume:
            folder.resume()
        else:
            folder.begin(args.overwrite)
        pending, progress = folder.pending(), console.Progress("campaign")
        try:
            for count, (job, result) in enumerate(jobs.results(pending, points, executor), 1):
                folder.add(job, result)
                progress.show(count / len(pending))
        except KeyboardInterrupt:
            structlog.get_logger().info("Finished runs are kept: add --resume to carry on.")
            raise
        finally:
            progress.close()

    name = points[0].scenario.name or Path(args.scenario).stem
    summary = folder.conclude(name, time.monotonic() - started)
    summary |= ranking.summary_of(summary["points"])
    summary |= {"date": date_text(time.time()), "version": version()}
    save_summary(args.out, summary)
    if not args.no_report:
        write_report(args.out)
    if args.json:
        print(console.to_json(summary))
    else:
        print(*wording.describe(summary), f"{'Results':<11}{args.out}", sep="\n")
    return 0
