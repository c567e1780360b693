"""The monitor's findings as text, as plots and as a page."""
