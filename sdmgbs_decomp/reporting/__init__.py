"""The HTML report, made from a run or study folder alone."""
