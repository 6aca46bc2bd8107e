"""`iqa-client report`: one page that holds its pictures, and does its own sums and sorting."""

from iqa_client._cli.report.gathering import Request, report_images, report_saved

__all__ = ["Request", "report_images", "report_saved"]
