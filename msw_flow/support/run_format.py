"""The names by which a run's folder is known, to those who write it and those who must avoid it."""

FORMAT = 1
RECORD = "run.json"
REPORT = "report.html"
UNFINISHED = ".unfinished"
