"""`iqa-client report`: one page that holds its pictures, and filters and sorts them itself."""

from iqa_client._cli.report.gathering import Request, report_images, report_saved
from iqa_client._cli.report.writing import REPORT

__all__ = ["REPORT", "Request", "report_images", "report_saved"]
