"""The papers' tables, recomputed: `python -m paper_tables`. The printed values are data, in printed/."""

from paper_tables import davydov_linetsky, hulley_platen, lewis, linetsky, real_options

PAPERS = (lewis, davydov_linetsky, linetsky, real_options, hulley_platen)
TABLES = {table.name: table for paper in PAPERS for table in paper.TABLES}
