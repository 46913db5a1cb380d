"""The table and the sentences for a run on a cascade or a group."""

from autotuner.analysis.coupled.certificate import CoupledCertificate
from autotuner.cli.views.margins import MARGINS, margin_cell
from autotuner.runs.coupled.result import CoupledResult


def comparison_rows(result: CoupledResult) -> list[tuple[str, str, str, str]]:
    """Before and after, loop by loop."""
    old, new, rows = result.previous_joint_certificate, result.joint_certificate, []
    for index, member in enumerate(result.members):
        role = (" (inner)", " (outer)")[index] if result.layout == "cascade" else ""
        rows.append((f"{member.loop}{role}", "", "", ""))
        for tag, value in member.settings.items():
            before = f"{member.previous_settings[tag]:.4g}"
            rows.append((f"  {member.dialect.label(tag)}", before, f"{value:.4g}", member.dialect.unit(tag)))
        rows += [
            (f"  {title}", _margin(old, index, key), _margin(new, index, key), unit) for key, title, unit in MARGINS
        ]
    if result.layout == "group":
        rows.append(("Peak of all together", joint_peak(old), joint_peak(new), ""))
    return rows


def findings(result: CoupledResult) -> list[str]:
    sentences = [f"The test took {result.experiment.seconds:.4g} s."] if result.experiment else []
    sentences += [
        f"In {member.loop}, PV moved by up to {effort.pv_peak:.3g} (limit {member.limits.pv_deviation:g}) and OP by "
        f"up to {effort.op_peak:.3g} (limit {member.limits.op_step:g})."
        for member in result.members
        if (effort := member.experiment)
    ]
    sentences += result.notes
    if certificate := result.joint_certificate:
        sentences += certificate.sentences[:1]
        sentences += ["They stay stable with any of them in manual."] * certificate.integrity
    if result.order and result.status in ("proposed", "applied"):
        names = ", then ".join(result.names[write.loop] for write in result.order)
        sentences.append(f"The order of writes in which every state is stable: {names}.")
    return sentences


def joint_peak(certificate: CoupledCertificate | None) -> str:
    return "" if certificate is None else "unstable" if certificate.peak is None else f"{certificate.peak:.2f}"


def _margin(certificate: CoupledCertificate | None, loop: int, key: str) -> str:
    if certificate is None or not certificate.stable:
        return joint_peak(certificate)
    return margin_cell(key, certificate.margins[loop][key])
