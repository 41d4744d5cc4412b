"""What a sceptical reader asks of an estimate. Each check makes studies and reads their fits."""
