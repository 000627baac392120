"""From bytes to a Table of text cells, one module for each way of saving one."""
