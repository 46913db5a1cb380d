"""The margins that a result's table shows."""

MARGINS = (("ms", "Sensitivity peak", ""), ("gm", "Gain margin", ""), ("pm", "Phase margin", "degrees"))


def margin_cell(key: str, value: float | None) -> str:
    return "unbounded" if value is None else f"{value:.0f}" if key == "pm" or value >= 100 else f"{value:.2f}"
