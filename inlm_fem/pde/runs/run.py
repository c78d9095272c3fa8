"""Solve a case and write its run's folder."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from inlm_fem.engine.state import State
from inlm_fem.files.run_folder import RunFolder
from inlm_fem.meshes.vtk_series import Series
from inlm_fem.pde.case.file import load_case
from inlm_fem.pde.case.overrides import Overrides
from inlm_fem.pde.reconstruction import Reconstruction
from inlm_fem.pde.runs.job import Job, case_job, demo_job
from inlm_fem.pde.runs.output import write_results
from inlm_fem.pde.runs.reconstruct import solve_job
from inlm_fem.pde.runs.results import on_mesh
from inlm_fem.report.progress import Progress, note
from inlm_fem.report.renderer import Renderer


def run_case(
    case: str | Path,
    overrides: Overrides | None = None,
    *,
    out: str | Path | None = None,
    resume: bool = False,
    overwrite: bool = False,
    plots: bool = True,
    progress: bool = False,
) -> Reconstruction:
    """What ``pde run`` does. With `progress`, notes and a bar go to standard error."""
    with Renderer(ahead=plots) as renderer:
        return write_run(
            case, overrides, renderer if plots else None, out, resume, overwrite, progress
        )


def write_run(
    case: str | Path,
    overrides: Overrides | None,
    renderer: Renderer | None,
    out: str | Path | None,
    resume: bool,
    overwrite: bool,
    progress: bool = True,
) -> Reconstruction:
    loaded = load_case(case, overrides)
    folder = RunFolder(
        out,
        loaded.name,
        inputs=[loaded.path, *loaded.files()],
        settings=loaded.overrides,
        resume=resume,
        overwrite=overwrite,
    )
    with folder, case_job(loaded) as job:
        return _run(job, folder, renderer, progress)


def run_demo(
    renderer: Renderer | None, out: str | Path | None, resume: bool, overwrite: bool
) -> Reconstruction:
    with RunFolder(out, "demo", resume=resume, overwrite=overwrite) as folder:
        return _run(demo_job(), folder, renderer, progress=True)


def _run(job: Job, folder: RunFolder, renderer: Renderer | None, progress: bool) -> Reconstruction:
    def say(notes: list[str]) -> None:
        for text in notes if progress else ():
            note(f"note: {text}")

    problem, unknowns = job.problem, job.problem.unknowns
    if renderer and problem.mesh.dimension == 3:
        renderer.expect_space()
    say(list(problem.notes))
    new_series = partial(
        Series,
        folder,
        problem.mesh,
        lambda x: on_mesh(unknowns, unknowns.values(x), "coefficient"),
        job.output("every") if unknowns.fields and not problem.field.is_of_time else 0,
    )
    series = new_series()
    with Progress(job.name, enabled=progress, goal=job.solver_keywords()["noise_level"]) as bar:

        def watch(state: State) -> None:
            nonlocal series
            if state.iteration == 0:  # A refit's iterates replace those of the fit before.
                series = new_series()
                for step in folder.path.glob("iterations/step_*.vtu"):
                    with suppress(OSError):
                        folder.file(f"iterations/{step.name}").unlink()
            series(state)
            bar(state)

        found = solve_job(job, watch, folder.checkpoint, folder.resumed)
    say(found.summary["notes"][len(problem.notes) :])
    say(series.finish())
    say(write_results(folder, found, renderer))
    return replace(found, folder=folder.path)
