"""The section for modes."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from interface_gfbe.job.schema.base import Count, Indices, NotNegative, Number, Positive, Section, Whole

# These limits are far beyond ordinary use. They keep a mistyped number from making a run very long.
MAX_GIVEN_MODES = 100
MAX_ARRAYS = 8
MAX_RUNNERS_UP = 200
# In angstrom. The default is about 1.
MAX_STEP_COST = 1e4

# The two ways to type a mode: by a translation of each crystal, or by its Burgers vector and step height.
_TYPED_FORMS = [{"minus", "plus"}, {"b", "h"}]
_EXAMPLES = '{ minus = "1/2[110]", plus = "[000]" } or { b = [1, 0, 0], h = 0 }'


class GivenMode(Section):
    """One entry of ``modes.use``."""

    minus: Indices = None
    """The translation t- of minus, in its indices, such as `"1/2[110]"`. Give `plus` too."""
    plus: Indices = None
    """The translation t+ of plus, in its indices. The Burgers vector is t+ - t-."""
    b: tuple[Number, Number, Number] | None = None
    """In place of the translations: the Burgers vector `[x, y, z]` in the frame (e1, e2, e3), in angstrom."""
    h: Number | None = None
    """The step height that goes with `b`, in angstrom."""

    def _typed_keys(self) -> set[str]:
        return {name for name in ("minus", "plus", "b", "h") if getattr(self, name) is not None}

    @model_validator(mode="after")
    def _check_form(self) -> Self:
        if self._typed_keys() not in _TYPED_FORMS:
            raise ValueError(f"Write a mode as {_EXAMPLES}.")
        return self


class CarriedMode(GivenMode):
    """One entry of ``modes.carry``: a mode, and what was measured of its lines."""

    gliding: Count | None = None
    """In place of a typed mode: the [gliding mode](twins.md#gliding-modes) of this number, counted from 1."""
    spacing: Positive | None = None
    """The measured spacing of the lines, in angstrom. Default: that which leaves least uncarried."""
    line: Indices = None
    """The line direction [uvw] in minus, within 10 degrees of the interface. Its sense is chosen to fit. Default: as
    the lines would run if their spacing were free."""

    @model_validator(mode="after")
    def _check_form(self) -> Self:
        """The mode is typed or numbered, not both. Having the base class's name, this replaces its validator."""
        typed_keys = self._typed_keys()
        is_typed = self.gliding is None and typed_keys in _TYPED_FORMS
        is_numbered = self.gliding is not None and not typed_keys
        if not (is_typed or is_numbered):
            raise ValueError(
                f"Write a mode as {{ gliding = 1 }}, {_EXAMPLES}. Any of them may have a spacing and a line."
            )
        return self


class ModeKeys(Section):
    """The section [modes]."""

    max_burgers: NotNegative | None = None
    """The longest Burgers vector, in angstrom. Default: [Wide enough for any content](formulation.md#modes)."""
    max_step: NotNegative | None = None
    """The highest step, in angstrom. Default: [Wide enough for any content](formulation.md#modes)."""
    step_cost: Annotated[NotNegative, Field(le=MAX_STEP_COST)] | None = None
    """The price of a step in [the cost](formulation.md#fixed-geometry), in angstrom: a line costs b squared, plus this
    times its step height. Default: [4/15 of the shortest translation](misfit-interface.md#the-default-step-cost)."""
    count: Annotated[Count, Field(le=MAX_ARRAYS)] | None = None
    """The largest number of arrays. Default: no limit; under a free geometry, 2 with both angles free and no
    `parallel`, else 3."""
    runners_up: Annotated[Whole, Field(le=MAX_RUNNERS_UP)] | None = None
    """The largest number of networks after the first. Default: 3; 99 under a free geometry."""
    pseudo_cubic: bool | None = None
    """Whether a perovskite with tilted octahedra has the lines of its [pseudo-cube](perovskites.md). False allows only
    the translations of its true cell. Default: true, except at a twin, a Sigma or a measured boundary."""
    use: Annotated[list[GivenMode], Field(min_length=1, max_length=MAX_GIVEN_MODES)] | None = None
    """A list of the modes to solve with, each `{ minus = .., plus = .. }` or `{ b = [x, y, z], h = .. }`. A typed `b`
    and `h` snap to an admissible mode within 0.01 angstrom, or are refused with the nearest named. Under the published
    step equation they are taken as typed. Default: the modes are chosen from all within the bounds."""
    carry: Annotated[list[CarriedMode], Field(min_length=1, max_length=MAX_GIVEN_MODES)] | None = None
    """A list of modes to ask [what they carry](twins.md#what-chosen-modes-carry), each as in `use` or `{ gliding = 1
    }`, with an optional `spacing` and `line`. It does not change the networks."""

    @model_validator(mode="after")
    def _check_count(self) -> Self:
        if self.use and self.count and self.count < len(self.use):
            raise ValueError(f"use gives {len(self.use)} modes, but count allows {self.count}. Leave count out.")
        return self
