"""Stage-structured populations: any life cycle, and whether harvesting it backfires."""
