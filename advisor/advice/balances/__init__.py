"""Finds instruments that lie, from the balances that their readings should keep.

samples -> block means -> noise and lags -> which balances are open -> suspects -> findings
"""

from advisor.advice.balances.check import check_balances
from advisor.advice.balances.findings import Findings
from advisor.advice.balances.memory import BalanceMemory

__all__ = ["BalanceMemory", "Findings", "check_balances"]
