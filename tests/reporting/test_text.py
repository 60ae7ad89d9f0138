from desim.reporting.document import Document, Table
from desim.reporting.text import render_table, render_text


def test_figures_align_right_and_wide_characters_count_double():
    table = Table(["name", "mean", "how"], [["대기", "1,204.5", "t"], ["q", "-3", "batch means"]])
    assert render_table(table).splitlines() == [
        "name     mean  how",
        "----  -------  -----------",
        "대기  1,204.5  t",
        "q          -3  batch means",
    ]


def test_the_answer_comes_first_and_warnings_last():
    document = Document("Title", "Answer.", story=["Story."], warnings=["Doubt."])
    assert render_text(document) == "Title\n\nAnswer.\n\nStory.\n\nWarning: Doubt."


def test_names_cannot_drive_the_terminal(document_about):
    text = render_text(document_about("\x1b[2J[bold]"))
    assert "\x1b" not in text
    assert r"\x1b[2J[bold] is 9.02." in text
