"""Commands made from groups of options, whose values come from flags, then a config, then the defaults."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import click

from sparsecov.models.registry import METHOD
from sparsecov.problem.options import BOOLEAN, FILE, LAMBDA_ELSEWHERE, Option
from sparsecov.problem.settings import (
    LAMBDA,
    PAIR_FILES,
    PREPARING,
    WARM_START,
    Checkpointing,
    Reading,
    Resources,
    Settings,
    overruled_by,
)
from sparsecov.runtime.errors import SettingError

Values = dict[str, Any]
Groups = Mapping[str, Sequence[Option]]

DATA = Option("data", FILE, "The input; - is standard input.")
RESULT = Option("result", FILE, "A result file.")
JSON = Option("json", BOOLEAN, "Print the figures as one line of JSON.", False)
QUIET = Option("quiet", BOOLEAN, "Print errors only.", False, "-q")
VERBOSE = Option("verbose", BOOLEAN, "Print every iteration, and the traceback of an error.", False, "-v")
CONFIG = Option("config", FILE, "A YAML file with one key for each long option. Flags beat it.")

INPUT = [each for each in Reading.options() if each.name not in PREPARING]
PREPARATION = Reading.options(*PREPARING)
PROBLEM = [LAMBDA, *Settings.options("standardize", "penalize_diagonal"), *PAIR_FILES]
PROBLEM += Settings.options("reweight", "refit")
SOLVER = [METHOD, *Settings.options("multilevel", "tol", "max_iter", "block_size"), WARM_START]
SOLVER += Settings.options("seed")
RESOURCES = [*Resources.options(), *Checkpointing.options()]
REPORTING = [JSON, QUIET, VERBOSE]


def output_option(help: str) -> Option:
    return Option("output", FILE, help, short="-o")


class Command(click.Command):
    """Calls `run` with every option's value under its name. What `run` returns is the exit code."""

    def __init__(
        self, name: str, run: Callable[[Values], int], arguments: Sequence[Option], groups: Groups, needs: Sequence[str]
    ) -> None:
        self.run, self.arguments, self.groups = run, arguments, groups
        self.options = [*arguments, *(option for group in groups.values() for option in group)]
        self.needs = {*needs, *(argument.name for argument in arguments)}
        positional = [*map(_argument, arguments)]
        flags = [_flag(option) for option in self.options[len(arguments) :]]
        super().__init__(name, params=[*positional, *flags], help=run.__doc__)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        try:
            return super().parse_args(ctx, args)
        except click.NoSuchOption as error:
            if LAMBDA in self.options and error.option_name.lstrip("-") in LAMBDA_ELSEWHERE:
                raise click.UsageError(f"there is no {error.option_name}; the penalty is --lambda", ctx) from None
            raise

    def invoke(self, ctx: click.Context) -> int:
        shared = ctx.ensure_object(dict)
        shared["verbose"] = ctx.params.get("verbose")
        shared["quiet"] = ctx.params.get("quiet")
        try:
            values = self._resolve(ctx.params)
            shared["verbose"] = values.get("verbose")
            return self.run(values)
        except SettingError as error:
            raise click.UsageError(str(error), ctx) from error

    def _resolve(self, typed: Mapping[str, Any]) -> Values:
        values = {option.name: option.default for option in self.options}
        if typed.get("config") is not None:
            from sparsecov.cli.config import read_config

            written = read_config(typed["config"], [option for option in self.options if option is not CONFIG])
            values |= {name: written[name] for name in written.keys() - overruled_by(typed)}
        for option in self.options:
            spelling = option.name.upper() if option in self.arguments else f"--{option.key}"
            if (given := typed[option.name]) not in (None, ()):
                given = ",".join(given) if option.kind.many and option.kind.repeatable else given
                values[option.name] = option.convert(given, spelling)
            if values[option.name] is None and option.name in self.needs:
                also = f", or `{option.key}:` in a config," if CONFIG in self.options else ""
                raise SettingError(f"{spelling}{also} is needed")
        return values

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, group in self.groups.items():
            with formatter.section(title):
                formatter.write_dl([_help_row(option) for option in group], col_max=26)


def command(
    name: str, arguments: Sequence[Option], groups: Groups, needs: Sequence[str] = ()
) -> Callable[[Callable[[Values], int]], Command]:
    """Make a command of a function. Its `arguments`, and the options that it `needs`, must be given."""
    return lambda run: Command(name, run, arguments, groups, needs)


def _argument(option: Option) -> click.Argument:
    if option.kind.repeatable:
        return click.Argument([option.name], required=False, nargs=-1, metavar=f"{option.name.upper()}...")
    return click.Argument([option.name], required=False, metavar=option.name.upper())


def _flag(option: Option) -> click.Option:
    """Click only collects the text; None, or an empty tuple, means that the flag was not typed."""
    short = [option.short] if option.short else []
    if option.kind is BOOLEAN:
        return click.Option([f"--{option.key}/--no-{option.key}", *short, option.name], default=None)
    return click.Option([f"--{option.key}", *short, option.name], multiple=option.kind.repeatable)


def _help_row(option: Option) -> tuple[str, str]:
    negatable = "[no-]" if option.default is True else ""
    flag = f"{option.short + ', ' if option.short else ''}--{negatable}{option.key} {option.kind.metavar}".rstrip()
    if option.default is None or option.default is False:
        return flag, option.help
    return flag, f"{option.help} [default: {'on' if option.default is True else option.default}]"


def default_output(data: str, label: str) -> str:
    """`<stem>.<label>.h5`, in the current directory."""
    name = Path("stdin" if data == "-" else data).absolute().name
    return f"{name if Path(data).is_dir() else Path(name.removesuffix('.gz')).stem}.{label}.h5"


def require_one_printout(values: Values) -> None:
    if values["output"] == "-" and values["json"]:
        raise SettingError("-o - and --json both write to standard output; give one of them")


def files_read(values: Values) -> list[str | None]:
    """The inputs of a run, which its output must not replace."""
    data = values.get("data")
    return [
        *(data if isinstance(data, list | tuple) else [data]),
        *(values.get(name) for name in ("penalties", "weights", "zeros", "support", "config")),
        *Reading.pick(values).files(),
    ]
