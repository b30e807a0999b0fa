"""A sheet gives the same rows however it was saved, or a message that names the cause."""

import inspect
import re

import pytest
from openpyxl import Workbook

import turnscan
from turnscan.batches.fruit import BY_HAND
from turnscan.batches.updating import FINGERPRINTED
from turnscan.trials.headings import OPTIONS
from turnscan.trials.sheet import read_sheet

ROWS = [
    ("007", {"width_mm": 61.5, "mass_g": 1200.0}, {"genotype": "Désirée", "brix": "12.5"}),
    ("7", {"mass_g": 98.25}, {"genotype": "Désirée", "brix": ""}),
]
PLAIN = "id,genotype,width_mm,mass_g,brix\n007,Désirée,61.5,1200,12.5\n7,Désirée,,98.25,\n"
VARIANTS = {
    **{encoding: PLAIN.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "cp1252")},
    **{repr(end): PLAIN.replace("\n", end).encode() for end in ("\r\n", "\r", ",\n", "\n\n", "\n,,,,\n")},
    **{repr(mark): PLAIN.replace(",", mark).replace(".", ",").encode() for mark in (";", "\t", "|", " ; ", ":")},
    "decomposed": PLAIN.replace("é", "e\u0301").encode(),
    "quoted": re.sub(r"[^,\n]+", lambda cell: f'"{cell[0].replace(".", ",")}"', PLAIN).encode(),
    "titled": ("sep=,\nTrial id: 2026; north field\n\n" + PLAIN).encode(),
    "spaces": 'id genotype brix width_mm mass_g\n007  Désirée 12.5 61.5 1200\n7 Désirée "" NA 98.25'.encode(),
    "units": "ID;GENOTYPE;Width (cm);Weight [kg];Brix (%)\n007;Désirée;6,15;1,2;12,5\n7;Désirée;;0,09825".encode(),
    "unit row": "Id,Genotype,Width,Mass,Brix\n,,mm,g,\n'007,Désirée,61.5,1200,12.5\n7,Désirée,.,98.25,".encode(),
    "fenced": f"```csv\n{PLAIN}```\n".encode(),
    "units twice": PLAIN.replace("\n007", "\n,,mm,(g),\n007").encode(),
    "summed up": (PLAIN + "Total,,61.5,1298.25,\nMean:,,61.5,649.125,\n").encode(),
    "full width": PLAIN.replace("61.5", "\uff16\uff11\uff0e\uff15").encode(),
    "in cells": ',id,genotype,width,mass,brix\n1,="007",Désirée,6.15 cm,"1,200.0",12.5\n2,7,Désirée,,98.25g,'.encode(),
    "two pages": (PLAIN.replace("\n7,", "\nid,genotype,width_mm,mass_g,brix\n7,") + ",mean,61.5,649,").encode(),
}


def rows_of(path):
    return [(row.id, row.options, row.cells) for row in read_sheet(path).rows]


@pytest.mark.parametrize("variant", VARIANTS)
def test_every_variant_gives_the_same_rows(tmp_path, variant):
    (path := tmp_path / "trial.csv").write_bytes(VARIANTS[variant])
    assert rows_of(path) == ROWS


def test_a_workbook_gives_them_too(tmp_path):
    book = Workbook()
    book.active.append(["Read the other worksheet."])
    sheet = book.create_sheet("Fruit")
    for row in (["Trial 2026"], [], ["ID", "Genotype", "Width (mm)", "Mass (g)", "Brix"]):
        sheet.append(row)
    sheet.append([7, "Désirée", "61,5", 1200, 12.5])
    sheet.append([7.0, None, None, 98.25])
    sheet["A4"].number_format = "000"
    sheet.merge_cells("B4:B5")
    book.save(path := tmp_path / "trial.xlsx")
    assert rows_of(path) == ROWS
    sheet["D5"] = "=D4/2"
    book.save(path)
    with pytest.raises(turnscan.InputError, match=r"row 5: .*never computed"):
        read_sheet(path)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"Trial\nid\na\n\nb\na", "row 6: the id a is also in row 3"),
        (b"id,Mass (g)\na,heavy\nb,nan", r'row 2: "heavy" under "Mass \(g\)" is not a number.\n.*row 3'),
        (b"id,mass_g\na,12 cm", "row 2.*not a number"),
        (b'id,mass_g\na,"1,200"', "row 2.*thousands or decimals"),
        (b"id;mass_g\na;1.200\nb;98,5", "row 2.*thousands or decimals"),
        (b"id,width_mm\na,61,5", "row 2 has more cells"),
        (b"id,width_mm,mass_g\na,61,5,\nb,60,", "row 2 has more cells"),
        (b'id,note\n"a,x\nb,y', "quote"),
        (b"id,mass,weight\na,1,2", "both mass_g"),
        (b"id,views\na,2.5", "not a whole number"),
        (b"name,mass_g\na,1", 'no column headed "id"'),
        (b"", 'no column headed "id"'),
        (b"id,mass_g\n", "no fruit"),
        (b"\xd0\xcf\x11\xe0\0\0", "old format"),
        (b"PK\x03\x04\0\0", "no Excel workbook"),
    ],
)
def test_a_fault_is_named(tmp_path, data, words):
    (path := tmp_path / "trial.csv").write_bytes(data)
    with pytest.raises(turnscan.InputError, match=rf"trial\.csv.*{words}"):
        read_sheet(path)


def test_what_is_assumed_is_told(tmp_path):
    (path := tmp_path / "trial.csv").write_text("id,Length,Width (hands),unit\na,5,1,x\n,6,,\n")
    sheet = read_sheet(path)
    assert sheet.rows[0].options == {"length_mm": 5} and sheet.columns == ["width_hands", "unit"]
    assert all(map(str.__contains__, sheet.notes, ["as length_mm", "only copied", "no id"])) and len(sheet.notes) == 3


def test_a_space_is_a_space_and_a_folder_called_total_is_a_fruit(tmp_path):
    (path := tmp_path / "trial.csv").write_text("id,line\nplot\u00a01,SC\u00a007\nTotal,\n", encoding="utf-8")
    assert rows_of(path) == [("plot 1", {}, {"line": "SC 07"})] and '"Total"' in read_sheet(path).notes[0]
    assert read_sheet(path, expected=["Total"]).rows[-1].id == "Total"


def test_every_keyword_of_reconstruct_can_be_a_column():
    keywords = inspect.signature(turnscan.reconstruct).parameters.keys() - {"folder", "out", "progress"}
    assert {*OPTIONS} == keywords == {*FINGERPRINTED, *BY_HAND}
