"""Focus series: finding them, their focus curves and their best planes."""
