"""What happens to a run folder before its fits run."""

from pathlib import Path

from npistan._checks.plans import Plan, plan_path
from npistan._fit.folder import fit_files, results
from npistan._fit.folder.layout import REPORT, names_of
from npistan._runner.folder import read_record, write_record
from npistan._source.panels import raw_panel
from npistan._source.study import Study


def require_folder(folder: Path, kind: str, study: Study) -> None:
    """Refuse a run whose results would replace a file of the user's."""
    names = names_of(kind)
    if kind == "analysis":
        unplanned = [
            own for own in ("validation", "sensitivity") if own not in results.plans(folder)
        ]
        names += [*fit_files(study), REPORT, *(name for own in unplanned for name in names_of(own))]
        if study.regression.methods:
            names += [f"regression/{name}" for name in names_of("regression")]
    with results.opened(folder, study) as record:
        record.require(names)


def begin(folder: Path, kind: str, study: Study, plan: Plan) -> None:
    """Write the plan. What it outdates goes first, so that a run that fails leaves none of it."""
    with results.opened(folder, study) as record:
        if not _has_the_same_results(plan, read_record(plan_path(folder, kind))):
            results.withdraw(record, kind)
        results.make_way(record, kind, raw_panel(study))
        write_record(plan_path(folder, kind), plan)


def _has_the_same_results(plan: Plan, earlier: Plan) -> bool:
    """An analysis adds its refits to its plan as it ends, and would add them again."""
    if any(plan[key] != earlier.get(key) for key in ("study", "data")):
        return False
    rows, before = plan["conditions"], earlier["conditions"]
    return len(rows) == len(before) and all(
        row["key"] == old["key"] or old.get("refitted")
        for row, old in zip(rows, before, strict=True)
    )
