"""From value cells to numbers (`numbers`), and from status cells to good or bad (`quality`)."""
