-- How far the scan has come in waking a plan's customers for a changed price or reminder.
ALTER TABLE plans ADD waking_after UUID;
