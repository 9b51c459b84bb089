"""Measuring what the method assumes of partitions, operators and backends."""

from meshfree_pum.checks.assumptions import check
from meshfree_pum.checks.backend import check_backend
from meshfree_pum.checks.report import Report

__all__ = ["Report", "check", "check_backend"]
