"""`earlier_runs`: runs that were made elsewhere, and the check that they are this model's."""
