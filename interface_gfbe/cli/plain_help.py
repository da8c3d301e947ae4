"""Help without Python's types: Typer puts ``<bool>`` after a switch, and ``<str>`` after an argument."""

from typing import Any

from typer.core import TyperCommand, TyperGroup


def _without_types(parameters: list[Any]) -> list[Any]:
    """Blank the type that the help shows for each argument and switch, in place, and return the parameters."""
    for parameter in parameters:
        if parameter.param_type_name == "argument" or parameter.is_flag:
            # Typer has no setting for this, and an argument's metavar does not replace its type.
            parameter.display_type_rich = lambda ctx: ""
    return parameters


class PlainCommand(TyperCommand):
    """A command whose help shows no types, and no braces round its arguments."""

    def get_params(self, ctx: Any) -> list[Any]:
        return _without_types(super().get_params(ctx))

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        """Return the words of the usage line, with each argument as its metavar has it. Typer would add braces."""
        arguments = [parameter for parameter in self.params if parameter.param_type_name == "argument"]
        return ["[OPTIONS]", *(str(argument.metavar) for argument in arguments)]


class PlainGroup(TyperGroup):
    """The program itself, with help that shows no types."""

    def get_params(self, ctx: Any) -> list[Any]:
        return _without_types(super().get_params(ctx))
