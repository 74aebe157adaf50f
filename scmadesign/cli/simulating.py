"""What the simulating commands share: their options, and saving, showing and drawing the curves."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import scmadesign as sd
from scmadesign.cli import options
from scmadesign.cli.running import Job, check_style, save_picture
from scmadesign.counts.metric_names import METRIC_NAMES
from scmadesign.errors import InputError, option, refuse_unless, require_choice, require_number
from scmadesign.plots.styles import FIGURE_FORMATS

UnionBound = Annotated[
    bool | None,
    Option(
        "--union-bound/--no-union-bound",
        help="Show the union bound on the BER.  [default: where it is quick]",
    ),
]
Thin = Annotated[
    bool | None,
    Option(
        "--thin/--no-thin", help="Draw the points with fewer than ten independent errors.  [default: thin]"
    ),
]


@dataclass(frozen=True, kw_only=True)
class Simulation:
    """The options of every simulation."""

    target_ber: Annotated[
        float | None,
        Option(
            metavar="RATE",
            help="Add a point at this bit error rate (BER) or value of --metric, and show the dB and gains.",
        ),
    ] = None
    gain_of: options.GainOf = None
    per_user: Annotated[bool, Option("--per-user", help="Show each user's error rate.")] = False
    metric: options.Metric = None
    min_errors: Annotated[
        float | None,
        Option(
            metavar="N",
            help="End a point at this many wrong bits, or frames of a code.  [default: 500; frames: 100]",
        ),
    ] = None
    max_bits: Annotated[
        float | None,
        Option(
            metavar="N",
            help="End a point at this many bits.  [default: 1e7; coded: 5e7; importance sampling: 1e8]",
        ),
    ] = None
    precision: Annotated[
        float | None,
        Option(
            metavar="SHARE",
            help="End a point when its 95% interval's half-width is this share of the estimate.",
        ),
    ] = None
    time_limit: Annotated[
        float | None,
        Option(metavar="SECONDS", help="Share this time among the points. With -o, --resume goes on later."),
    ] = None
    plot: Annotated[Path | None, Option(metavar="FILE", help="Draw the curves: .png .pdf .svg .eps")] = None
    style: options.Style = None
    thin: Thin = None
    output: Annotated[
        Path | None,
        Option(
            "--output",
            "-o",
            metavar="FILE",
            help="Save the results (.h5 .csv .json; exports: .mat .tex), checkpointing beside it.",
        ),
    ] = None
    seed: options.Seed = 0
    job: Job
    as_json: options.Json = False

    def aimed_at_fer(self, target_fer: float | None, coded: bool) -> "Simulation":
        """Apply `--target-fer`, which stands for `--target-ber` with `--metric fer`."""
        if target_fer is None:
            return self
        refuse_unless(coded, "with --code", target_fer=target_fer)
        require_number("--target-fer", target_fer, above=0, below=1)
        if self.target_ber is not None or self.metric not in (None, "fer"):
            raise InputError(
                "--target-fer sets the target and the metric: leave out --target-ber and --metric"
            )
        return replace(self, target_ber=target_fer, metric="fer")

    def run(
        self,
        simulate: Callable[..., Any],
        show: Callable[[Any], None],
        *,
        coded: bool = False,
        silent: bool = False,
    ) -> None:
        """Call `simulate` with the run's keywords, then save, show and draw its curves.

        `coded` says that the link has a channel code, and so a frame error rate. `silent` says that its
        users may be silent, so that it has rates of missed users and of false alarms.
        """
        from scmadesign.formats.results.comparing import check_gain_of
        from scmadesign.formats.results.writing import RESULTS_FORMATS, save_results

        if self.target_ber is not None:
            require_number("--target-ber", self.target_ber, above=0, below=1)
        check_gain_of(self.gain_of)
        refuse_unless(
            self.target_ber is not None, "with a target, such as --target-ber", gain_of=self.gain_of
        )
        check_style(self.plot, self.style)
        if self.thin is not None and self.plot is None:
            raise InputError(f"{option('thin', self.thin)} applies only with --plot")
        metric = "ber" if self.metric is None else self.metric
        require_choice("metric", metric, METRIC_NAMES)
        if metric in ("missed", "false_alarm"):
            refuse_unless(False, "to the BER, SER and FER", target_ber=self.target_ber)
            if not silent:
                raise InputError(f"--metric {metric} needs silent users: give --activity")
        if metric == "fer" and not coded:
            raise InputError("--metric fer needs frames, which only a link with a channel code has")

        def store(curves: Sequence["sd.Curve"]) -> bool:
            try:
                if self.output is not None:
                    is_table = self.output.suffix.lower() == ".tex"
                    save_results(curves, self.output, gain_of=self.gain_of if is_table else None)
            finally:  # A failed write must not lose the counts.
                show(curves)
            if self.plot is not None and any(curve.ber for curve in curves):
                having = [each for each in curves if any(point.has(metric) for point in each.ber)]
                ax = sd.plot_ber(having, metric=metric, thin=self.thin is not False, style=self.style)
                save_picture(ax, self.plot)
            elif self.plot is not None and all(curve.information_bits() for curve in curves):
                save_picture(sd.plot_rate(curves, style=self.style), self.plot)
            return any("stop_reason" in curve.settings for curve in curves)

        stated = ("min_errors", "max_bits", "precision", "time_limit", "seed")
        target = {} if self.target_ber is None else {f"target_{metric}": self.target_ber}
        work = functools.partial(simulate, **target, **{key: getattr(self, key) for key in stated})
        self.job.run(work, store, [(self.output, RESULTS_FORMATS), (self.plot, FIGURE_FORMATS)])
