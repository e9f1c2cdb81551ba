"""Notices a unit in an export's heading that is not the config's. It converts nothing."""

import re
import unicodedata
from collections.abc import Iterable

# Spellings of one unit are joined by "=". Only these are compared, since a heading may hold any word.
_UNITS = """
    c=degc=celsius f=degf=fahrenheit k=kelvin=degk
    pa kpa mpa mbar=hpa bar=bara barg psi=psia psig mmh2o=mmwc
    kg/s kg/min kg/h t/h=tph=te/h t/d=tpd lb/h=pph klb/h=kpph
    l/s l/min=lpm l/h m3/s m3/h nm3/h knm3/h sm3/h scfm scfh mmscfd gpm
    rpm hz a v kv mm m t kg
    w kw mw kwh mwh gj/h mj/h mmbtu/h
    %=pct=percent=mol%=vol%=%vol=wt% ppm=ppmv mg/m3=mg/nm3 g/m3
"""
_MEANING = {spelling: unit for unit in _UNITS.split() for spelling in unit.split("=")}


def other_unit(headings: Iterable[str], unit: str) -> str | None:
    """The unit that a column's headings give, if they and `unit` are both known, and differ."""
    wanted = _meaning(unit)
    known = {_meaning(text): text.strip("()[]") for text in headings if _meaning(text)}
    return next(iter(known.values())) if wanted and known and wanted not in known else None


def _meaning(text: str) -> str | None:
    text = re.sub(r"[\s°^.()\[\]]", "", unicodedata.normalize("NFKC", text).casefold())
    return _MEANING.get(re.sub(r"/hr$", "/h", text))


def unit_in(headings: Iterable[str]) -> str:
    """The first heading that is a unit: a known one, or anything short in brackets or with a unit's marks."""
    for text in headings:
        if _meaning(text) or re.fullmatch(r"[(\[].{1,16}[)\]]|(?=.*[/%°²³µ])\S{1,12}", text):
            return text.strip("()[] ")
    return ""
