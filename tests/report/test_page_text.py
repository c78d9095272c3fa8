import pytest

from inlm_fem.files.run_folder import RunFolder
from inlm_fem.report.page import Page


@pytest.mark.parametrize(
    ("case", "other"),
    [
        ("/home/ann & bo/site/a/case.toml", "/home/ann & bo/site/data/x.csv"),
        (r"C:\Users\ann & bo\site\a\case.toml", r"C:\Users\ann & bo\site\data\x.csv"),
    ],
)
def test_the_page_names_no_folder_of_the_users(tmp_path, case, other):
    summary = {"case": case, "notes": [f"{other}: 3 rows"], "warnings": [f"See '{other}'."]}
    page = Page(f"From {case}", summary | {"settings": {"source": "4*h/home/2 + a/b"}})
    page.verdict({})
    with RunFolder(tmp_path) as folder:
        page.write(folder)
    text = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "ann" not in text and "site" not in text
    assert "<h1>From case.toml" in text and "x.csv: 3 rows" in text and "4*h/home/2 + a/b" in text
