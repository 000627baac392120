"""The YAML file that users edit."""
