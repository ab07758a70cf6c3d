"""A command's flags, made from the typed settings when they are first needed."""

from collections.abc import Iterator, Mapping, Sequence
from importlib import import_module
from itertools import islice, takewhile
from typing import Any, get_args

import click

from ..job.sections import ORDER, TITLES, USUAL, section_of


class Command(click.Command):
    """`settings` names models in the `job` package, such as "settings.Job".

    The flags named in `first` head the help, and those in `without` are left out.
    `defaults` are those that the command has in place of the models'.
    """

    def __init__(
        self,
        *args: Any,
        settings: Sequence[str] = (),
        first: Sequence[str] = (),
        without: Sequence[str] = (),
        defaults: Mapping[str, Any] | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(*args, **kwargs)
        self._models, self._sections = list(settings), dict[str, str]()
        self._first, self._without, self._defaults = first, without, defaults or {}

    def get_params(self, ctx: click.Context) -> list[click.Parameter]:
        while self._models:
            module, name = self._models.pop(0).split(".")
            model = getattr(import_module(f"sipo_astra.job.{module}"), name)
            for section, option in _options(model, self._defaults):
                if option.name not in self._without:
                    self.params.append(option)
                    self._sections[str(option.name)] = section
        return super().get_params(ctx)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Click would keep the last of a repeated flag, and drop the others unsaid."""
        options = [p for p in self.get_params(ctx) if isinstance(p, click.Option)]
        named = {
            flag: option for option in options for flag in (*option.opts, *option.secondary_opts)
        }
        words, seen = iter(args), dict[str | None, list[str]]()
        for word in takewhile("--".__ne__, words):
            flag, _, attached = word.partition("=")
            if (option := named.get(flag)) is None:
                continue
            given = [attached] * bool(attached)
            given += [flag] if option.is_flag else islice(words, option.nargs - len(given))
            if seen.setdefault(option.name, given) != given and not option.multiple:
                both = " and ".join(" ".join(value) for value in (seen[option.name], given))
                raise click.UsageError(
                    f"{option.opts[-1]} is given twice, as {both}; give one", ctx
                )
        return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        """Flags that were not given stay out, so that a job file or a printer can set them."""
        given = click.core.ParameterSource.COMMANDLINE
        settings = {name: ctx.params.pop(name) for name in self._sections}
        ctx.params |= {
            name: v for name, v in settings.items() if ctx.get_parameter_source(name) == given
        }
        return super().invoke(ctx)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        rank = {name: k - len(self._first) for k, name in enumerate(self._first)}
        for parameter in sorted(self.get_params(ctx), key=lambda p: rank.get(str(p.name), 0)):
            if record := parameter.get_help_record(ctx):
                name = str(parameter.name)
                title = self._sections.get(name, "Running it" if self._first else TITLES[""])
                sections.setdefault(USUAL if name in self._first else title, []).append(record)
        for title in sorted(sections, key=lambda title: ORDER.index(title)):
            with formatter.section(title):
                formatter.write_dl(sections[title])


_REPEATABLE = "body", "insert", "subtract", "glass", "metal"


def _options(model: Any, defaults: Mapping[str, Any]) -> Iterator[tuple[str, click.Option]]:
    for name, field in model.model_fields.items():
        if not field.description:
            continue
        flag, text, default = (
            name.replace("_", "-"),
            field.description,
            defaults.get(name, field.default),
        )
        if bool in (field.annotation, *get_args(field.annotation)):
            option = click.Option([f"--{flag}/--no-{flag}"], help=text, default=None)
        else:
            if default and not (isinstance(default, tuple) and not any(default)):
                shown = " ".join(map(str, default)) if isinstance(default, tuple) else default
                text = f"{text[:-1]} [{shown}]."
            count = len(field.title.split())
            option = click.Option(
                [f"--{flag}"],
                metavar=field.title,
                nargs=count,
                multiple=name in _REPEATABLE,
                help=text,
            )
        yield section_of(model, name), option
    if "resin_f0" in model.model_fields:
        yield (
            TITLES["Curve"],
            click.Option(["--resin"], metavar="FILE", help="A file from fit-resin."),
        )
