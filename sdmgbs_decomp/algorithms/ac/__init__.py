"""`--ac`: correcting schedules until they hold in OpenDSS."""
