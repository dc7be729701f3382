"""Correlation forms by name, in the spellings that are met in the field."""

from typing import Annotated, Any

from pydantic import Field, TypeAdapter, ValidatorFunctionWrapHandler, WrapValidator

from radtrace.effects import forms
from radtrace.effects.lengths import Measured, measured
from radtrace.errors import suggest

_Forms = (
    forms.Random
    | forms.Systematic
    | forms.Triangle
    | forms.ExponentialDecay
    | forms.Rectangle
    | forms.SteppedTriangle
    | forms.RepeatingRectangles
    | forms.TruncatedGaussian
    | forms.RepeatingGaussian
    | forms.Matrix
    | forms.BySeparation
    | forms.LabelledBlocks
)

FORMS: dict[str, type[forms.Form]] = {
    kind.model_fields["form"].default: kind for kind in _Forms.__args__
}

SPELLINGS = {
    "rectangular_absolute": "rectangle_absolute",
    "triangular_relative": "triangle_relative",
    "bell_shaped_relative": "truncated_gaussian_relative",
    "repeated_rectangles": "repeating_rectangles",
    "repeated_truncated_gaussians": "repeating_truncated_gaussian",
    "repeating_bell_shapes": "repeating_truncated_gaussian",
}


def _respell(given: Any) -> Any:
    if isinstance(given, str):
        given = {"form": given}
    if not isinstance(given, dict):
        return given
    name = SPELLINGS.get(str(given.get("form")), str(given.get("form")))
    if "form" not in given:
        raise ValueError("the key 'form' is missing. Write, say, {form: triangle_relative, n: 4}")
    if name not in FORMS:
        raise ValueError(f"'{name}' is not a correlation form. {suggest(name, FORMS)}")
    if {"a", "b"} & given.keys():
        raise ValueError(
            "constant a and b make a sliding box, which is no correlation matrix. "
            "Give the length of the fixed blocks as size"
        )
    return {**given, "form": name}


def _read(given: Any, plain: ValidatorFunctionWrapHandler) -> Any:
    if isinstance(given, Measured):
        return given
    given = _respell(given)
    return (isinstance(given, dict) and measured(given)) or plain(given)


AnyForm = Annotated[_Forms, Field(discriminator="form"), WrapValidator(_read)]

_ADAPTER: TypeAdapter[forms.Form] = TypeAdapter(AnyForm)


def parse_form(given: object) -> forms.Form:
    """Return the form that a name or a mapping describes."""
    return _ADAPTER.validate_python(given)
