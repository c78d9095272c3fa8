import io
from types import SimpleNamespace

from inlm_fem.report import progress
from inlm_fem.report.progress import Progress


def state(iteration, residual):
    history = [{"residual_norm": 100.0}]
    return SimpleNamespace(iteration=iteration, residual_norm=residual, history=history)


def test_a_terminal_gets_a_bar_of_the_way_to_the_noise_level(monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr("sys.stderr", terminal)
    with Progress("plate", goal=1.0) as bar:
        bar(state(3, 10.0))
        bar._bar.refresh()
    assert "plate:  50%|" in terminal.getvalue() and "iteration 3" in terminal.getvalue()


def test_a_log_gets_a_plain_line_now_and_then(capsys, monkeypatch):
    clock = SimpleNamespace(monotonic=lambda: 2.0 * k)
    monkeypatch.setattr(progress, "time", clock)
    k = 0
    with Progress("plate", goal="estimate") as bar:
        for k in range(7):
            bar(state(k, 5.0))
    assert capsys.readouterr() == (
        "",
        "plate: iteration 3, residual 5\nplate: iteration 6, residual 5\n",
    )
