"""Labelled draws, their analysis, and the files, figures and report made from them."""

from jsvar.results.assembly import load
from jsvar.results.display.report import write_report
from jsvar.results.display.sheets import export
from jsvar.results.result import Result
from jsvar.results.storage.folder import check_target

__all__ = ["Result", "check_target", "export", "load", "write_report"]
