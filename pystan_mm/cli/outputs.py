"""Checks of ``--out`` where it names one CSV file."""

import argparse

from pystan_mm.core.errors import InputError


def check_not_replaced(args: argparse.Namespace) -> None:
    if args.out and args.out.is_file() and not args.force:
        raise InputError(f"{args.out} exists. Choose another --out, or add --force.")


def check_csv_out(args: argparse.Namespace) -> None:
    """As ``check_not_replaced``, and not even --force writes over a fit."""
    if args.out and args.out.suffix == ".nc":
        raise InputError(f"--out is a CSV file, and {args.out} names a fit. Choose another.")
    check_not_replaced(args)
