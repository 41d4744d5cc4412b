"""Many tasks in one folder: resumable, on local processes, Dask or shards. No epidemics here."""
