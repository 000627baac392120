"""From a block of rows to named, scale-free numbers for each sensor: signals, then measures, then features."""
