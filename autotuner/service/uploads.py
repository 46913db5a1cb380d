"""What a worker does with an uploaded file: the same as `autotuner fit` and `autotuner assess`."""

from typing import Any, Literal

from autotuner.mistakes import validate

Task = Literal["preview", "fit", "assess"]


def study(task: Task, content: bytes, name: str, flags: dict[str, Any], form: str) -> dict[str, Any] | str:
    # Imported in the worker, so that the readers and plotly stay out of the daemon's own process.
    from autotuner.identify.files.reading import preview
    from autotuner.report.page import render, render_sections
    from autotuner.report.recorded.page import file_page
    from autotuner.runs.recorded.assessing import assess_file
    from autotuner.runs.recorded.fitting import fit_file
    from autotuner.runs.recorded.options import FileOptions

    options = validate(FileOptions, flags, "The form")
    if task == "preview":
        seen = preview(content, name, options)
        return {"names": seen.names, "guess": seen.guess, "rows": seen.rows, "problem": seen.problem}
    if task == "assess":
        return {"loops": [assessed.summary() for assessed in assess_file(content, name, options)]}
    result = fit_file(content, name, options)
    if form == "report":
        return render(file_page(result))
    return result.summary() | ({"html": render_sections(file_page(result))} if form == "sections" else {})
