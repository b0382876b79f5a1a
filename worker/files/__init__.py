"""Files that people write: the catalog, and spreadsheets of entitlements."""
