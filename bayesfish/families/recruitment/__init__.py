"""Stock and recruitment: how many young a spawning stock leaves."""
