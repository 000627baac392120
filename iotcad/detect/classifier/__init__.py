"""The fault classifier: boosted trees that were trained on other sites, and ship with the package."""
