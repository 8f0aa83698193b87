"""Labelled draws, their analysis, and the files, figures and report made from them."""

from jsvar.results.build import build_result, load
from jsvar.results.folder import check_target
from jsvar.results.report import write_report
from jsvar.results.result import Result

__all__ = ["Result", "build_result", "check_target", "load", "write_report"]
