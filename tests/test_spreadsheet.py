import csv
import io

from hypothesis import example, given, settings
from hypothesis import strategies as st

from advisor.spreadsheet import csv_lines


@settings(max_examples=500)
@given(note=st.text(';,\t\r\n" =+-@x', max_size=8), separator=st.sampled_from(",;\t"))
@example(note="x;=1+1", separator=";")
@example(note='x;"=1+1"', separator=";")
@example(note="x\n=1+1", separator="\t")
def test_no_cell_starts_a_formula_however_the_lines_are_split(note, separator):
    text = csv_lines([["noon", note, "ana"]])
    cells = [cell for row in csv.reader(io.StringIO(text, newline=""), delimiter=separator) for cell in row]
    assert not any(cell.lstrip().startswith(tuple("=+-@")) for cell in cells)
    assert next(csv.reader(io.StringIO(text, newline="")))[1].replace("'", "") == note


def test_numbers_and_plain_text_are_left_alone():
    assert csv_lines([[-1.5, None, "cold; 2+2 = 4"]]) == "-1.5,,cold; 2+2 = 4\r\n"
