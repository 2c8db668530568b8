"""Where every source hands in its runs, and the journal that keeps their scans."""
